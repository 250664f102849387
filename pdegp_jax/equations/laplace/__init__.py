"""Laplace's equation, Δu = 0."""
