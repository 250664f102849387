"""Solvers: the ways to factorise the readings' covariance, behind the interface in `base.py`."""
