"""Streams of integers to bits: events, models, and the coders that a stream may have."""
