"""Genotypes as VCF and BCF."""
