"""Sound files: to a long table of spectra, and back."""
