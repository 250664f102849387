"""Code that the equations share: default priors, sources, options and tables."""
