"""Imperfect sensors: tolerances and outliers (docs/method.md, "Real sensors")."""
