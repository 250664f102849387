"""Checks, summaries and ArviZ."""
