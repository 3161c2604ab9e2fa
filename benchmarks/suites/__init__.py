"""Each suite is a module with a TITLE and `run(bench, report)`."""

NAMES = (
    "alignments",
    "genotypes",
    "cohorts",
    "components",
    "fields",
    "reads",
    "everyday",
    "gateway",
    "parallel",
    "max",
    "methods",
    "harm",
    "startup",
    "kernels",
    "memory",
    "safety",
    "recovery",
)
