"""A folder per equation."""
