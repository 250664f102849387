"""The heat equation, ∂u/∂t = D Δu - v ∂u/∂x - h u."""
