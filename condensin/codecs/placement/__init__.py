"""Where aligned reads start, and where they differ from the reference."""
