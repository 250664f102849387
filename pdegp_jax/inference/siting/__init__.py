"""Optimal experimental design: where to put further sensors."""
