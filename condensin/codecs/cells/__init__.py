"""Matrices of integers with a row for each variant and a column for each sample: the values of FORMAT keys."""
