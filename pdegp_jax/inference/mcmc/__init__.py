"""Markov chain Monte Carlo: NumPyro's NUTS, with jumps between the posterior's modes."""
