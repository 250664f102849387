"""Saving and loading results, in the format that docs/saved-format.md describes."""
