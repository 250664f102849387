"""Checks of a result, summaries of its estimates, and the export to ArviZ."""
