"""The heat equation, ∂u/∂t = D Δu - h u."""
