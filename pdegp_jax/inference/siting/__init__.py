"""Where to put further sensors."""
