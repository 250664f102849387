"""Readers that turn measurement files, as instruments write them, into long tables in SI units."""
