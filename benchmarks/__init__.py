"""Measures condensin beside its peers, through its public API alone. Run `python -m benchmarks --help`."""
