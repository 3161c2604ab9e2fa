"""Which blocks a query needs."""
