"""A module for each format of alignments. All are read as BAM, and written from its records."""
