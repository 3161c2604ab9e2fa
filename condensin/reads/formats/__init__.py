"""A module for each family of formats of raw reads."""
