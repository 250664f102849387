"""Sensors that are not ideal: tolerances and wild readings (docs/method.md, "Real sensors")."""
