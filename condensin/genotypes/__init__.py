"""Genotypes: their columns, how they are coded, and their queries."""
