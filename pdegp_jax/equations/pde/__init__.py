"""Any scalar linear equation with constant coefficients, given as text."""
