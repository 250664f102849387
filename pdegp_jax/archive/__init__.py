"""Our own saved results."""
