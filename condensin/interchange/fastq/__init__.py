"""Raw reads: FASTQ and FASTA."""
