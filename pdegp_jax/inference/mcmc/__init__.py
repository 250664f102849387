"""Markov chain Monte Carlo: NumPyro's NUTS transition in our own warm-up, chains and mode jumps."""
