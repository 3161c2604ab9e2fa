"""Sizes in bytes that the harness doesn't measure. They were taken once on this corpus, and the page labels them so."""

SPRING = {
    "virus.fq": 3_706_880,
    "hiseq pair": 9_062_400,
    "rnaseq pair": 1_966_080,
    "ont.fq": 3_307_520,
    "wgs_sim pair": 28_016_640,
}
SPRING_BASES_REORDERED = {"virus.fq": 333_440, "wgs_sim pair": 3_126_266}
FQZCOMP = {"virus.fq": 3_857_925, "ont.fq": 3_391_353}
GTSHARK = {"1kg.vcf.gz": 320_503, "cohort_sim.vcf.gz": 2_324_214}
XZ = {"1kg.vcf.gz": 668_680, "gatk.vcf.gz": 8_627_904, "array.bed": 22_213_520}
RELEASE_1_0 = {
    "joint_sim.vcf.gz": 51_688_489,
    "imputed_sim.vcf.gz": 3_583_654,
    "gatk.vcf.gz": 6_613_059,
    "joint_small.vcf.gz": 278_702,
    "exome.vcf.gz": 371_125,
    "all_sites.vcf.gz": 212_215,
    "gvcf.vcf.gz": 1_390_504,
    "imputed_1kg.vcf.gz": 2_287_883,
    "repeats.vcf.gz": 607_697,
}
CALLS_IN_1_0 = {"1kg.vcf.gz": 89_000, "1kg_p3.vcf.gz": 135_000, "array.bed": 13_900_000}
"""To three digits."""
