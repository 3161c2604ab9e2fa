"""Aligned reads: their columns, how they are coded, and their queries."""
