"""The line of marker names that a LINKAGE file may start with."""

import codecs
import re

import numpy as np

from condensin.core.arrays import offsets_of, padded_copy
from condensin.core.errors import InputError
from condensin.core.text import letters
from condensin.interchange.inputs import Input
from condensin.interchange.plink.markers import Markers
from condensin.interchange.plink.subjects import COLUMNS, SEX, is_title, sex_of
from condensin.interchange.recognising import first_lines
from condensin.interchange.vcf.vcf_parse import SITE, SITE_END, TAIL, TAIL_END, LineNumbers, Lines

NAME = b"\2"
"""Stands for a marker's name in its template."""


def _markers(name: str, names: list[bytes], tails: list[bytes], text: bytes) -> Markers:
    sites = [b"0\t0\t%s\t0\t0\t.\t.\tCM=0" % marker for marker in names]
    pieces = [piece for pair in zip(sites, tails, strict=True) for piece in pair]
    edges = offsets_of([len(piece) for piece in pieces])
    spans = np.zeros((len(sites), 8), np.int64)
    spans[:, SITE] = edges[:-1:2]
    spans[:, SITE_END] = edges[1::2]
    spans[:, TAIL] = edges[1::2]
    spans[:, TAIL_END] = edges[2::2]
    numbers = LineNumbers(name, np.ones(len(sites), np.int64))
    return Markers(Lines(padded_copy(b"".join(pieces)), spans), letters(text), numbers)


def _starts_with_subject(first: list[bytes], second: list[bytes]) -> bool:
    """Takes the words of the first two lines. A line of names has one for each call of the next."""
    if len(first) <= COLUMNS or len(second) - COLUMNS in (len(first), 2 * len(first)):
        return False
    return len(first) == len(second) or sex_of(first[SEX]) is not None


def _count_calls(subject: list[bytes]) -> int:
    """Words of two digits are alleles, as of microsatellites, and words of two letters are whole calls."""
    words = subject[COLUMNS:]
    return len(words) if all(re.fullmatch(rb"[A-Za-z]{2}|00", word) for word in words) else len(words) // 2


def read_markers(source: Input) -> Markers:
    """Each name becomes a marker whose template is the white space after it. With no such line, markers are unnamed."""
    lines = [line.removeprefix(codecs.BOM_UTF8).split() for line in [*first_lines(source), b""]]
    if _starts_with_subject(lines[0], lines[1]):
        count = _count_calls(lines[1] if is_title(lines[0]) else lines[0])
        return _markers(source.name, [b"."] * count, [b""] * count, b"")
    title = source.read_line()
    mark = codecs.BOM_UTF8 if title.startswith(codecs.BOM_UTF8) else b""
    lead, *pieces = re.split(rb"([^\0- ]+)", title.removeprefix(mark))
    if not pieces or re.search(rb"[\0-\6]", title):
        raise InputError(f"{source.name}, line 1: a LINKAGE file starts with the names of its markers, or a subject")
    tails = [NAME + blank for blank in pieces[1::2]]
    tails[0] = mark + lead + tails[0]
    return _markers(source.name, pieces[::2], tails, title)
