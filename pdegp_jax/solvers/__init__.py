"""The ways to factorise the readings' covariance, each behind the interface in `base.py`."""
