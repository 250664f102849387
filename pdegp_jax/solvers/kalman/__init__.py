"""The Kalman filter and smoother, for kernels that have a state-space form."""
