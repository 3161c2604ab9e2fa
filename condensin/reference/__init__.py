"""Reference sets: FASTA files, stored pages, consensus, assembly and the read mapper."""
