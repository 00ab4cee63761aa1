"""NumPy archives: the native format, and other people's arrays."""
