"""An archive of raw reads as one or two files of FASTQ or FASTA."""

from collections.abc import Callable
from functools import partial

from condensin.kind.protocol import Format
from condensin.kind.views import View, exported, measure_blocks
from condensin.reads.scanner import ReadScanner


def views_of(scanner: ReadScanner, formats: Callable[[str], Format]) -> list[View]:
    container = scanner.container
    format = formats(container.origin.format)
    texts = partial(exported, scanner.on_one_thread(), format, files=scanner.mates)
    is_exact = len(container.origin.files) == scanner.mates

    def view(mate: int) -> View:
        return View(
            suffix=f"_{mate + 1}.{format.name}" if scanner.facts.paired else f".{format.name}",
            head=container.header().bytes(f"lead{mate}").tobytes() if is_exact else b"",
            text=lambda rows: texts(rows)[mate],
            scan=lambda part: measure_blocks(scanner, part, texts),
            is_stored=is_exact,
            is_second=mate == 1,
            has_lines=True,
        )

    return [view(mate) for mate in range(scanner.mates)]
