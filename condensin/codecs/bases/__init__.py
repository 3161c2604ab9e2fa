"""Bases that no alignment explains."""
