"""The Vecchia approximation and conjugate gradients, for many readings of a rough field."""
