"""Argument checks, pytrees, threads and file writing, which every layer needs."""
