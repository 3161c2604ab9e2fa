"""The compressors that wrap other formats."""
