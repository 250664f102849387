"""What a kernel, a source and a reading are."""
