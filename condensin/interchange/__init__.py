"""Other formats to batches of columns and back. Nothing here knows the archive."""
