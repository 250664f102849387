"""Plots and the page. Not `report`, which would hide the public function of that name."""
