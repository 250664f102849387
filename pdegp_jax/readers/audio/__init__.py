"""Conversion of sound files to a long table of spectra, and of spectra back to sound files."""
