"""Genotypes as PLINK and LINKAGE files."""
