"""Steady vector fields that are nearly or exactly free of divergence or of curl."""
