"""A module for each family of formats of genotypes. All are read as VCF's columns, and written from them."""
