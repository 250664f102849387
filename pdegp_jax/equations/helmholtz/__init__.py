"""The Helmholtz equation, Δu + k²u = 0."""
