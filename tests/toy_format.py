"""A format made up for the tests: a name, a space and a sequence on each line. It is stored as FASTA."""

import contextlib
import re
import tempfile
from dataclasses import replace

from condensin.api.formats import format_named
from condensin.interchange.inputs import Input, read_whole
from condensin.interchange.sinks import CallingSink
from condensin.kind.comparing import MismatchError, request_for
from condensin.reads.formats import fastq


def read(packing):
    (source,) = packing.sources
    with tempfile.TemporaryFile() as file:
        file.write(re.sub(rb"(.+) (.*)\n", rb">\1\n\2\n", read_whole(source)))
        file.seek(0)
        with contextlib.closing(Input(source.path, file)) as converted:
            return fastq.read(packing._replace(sources=[converted]))


def write(scanner, request):
    with request.open_sinks()[0] as sink:
        converting = CallingSink(lambda fasta: sink.put(re.sub(rb">(.+)\n(.*)\n", rb"\1 \2\n", bytes(fasta))))
        fastq.write(scanner, replace(request, format=format_named("fasta"), sinks=[converting]))


def compare(scanner, original):
    pieces = []
    write(scanner, request_for(scanner, original.format, [CallingSink(pieces.append)]))
    if b"".join(pieces) != read_whole(original.sources[0]):
        raise MismatchError
    return 0
