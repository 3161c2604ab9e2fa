"""Makes the sample archives available as fixtures."""

from archive_samples import any_archive, cohort, reads_archive

__all__ = ["any_archive", "cohort", "reads_archive"]
