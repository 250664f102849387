"""Plots and the HTML report.

The package is not named `report`, since that would hide the public function of that name.
"""
