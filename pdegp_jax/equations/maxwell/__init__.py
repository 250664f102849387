"""Maxwell's equations at one frequency: ∇×∇×E = k²E."""
