"""The steps from a model and readings to a checked result, for Python and the command line."""
