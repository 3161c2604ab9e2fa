"""Arrays to bytes and back. No files here."""
