"""Alignments: BAM, SAM, CRAM and Bowtie's output."""
