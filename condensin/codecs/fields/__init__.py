"""Typed fields that are predicted from each other: names, tags and INFO values."""
