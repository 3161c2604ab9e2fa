"""The options of `pack`, checked, and the codecs that they allow for each column."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from condensin.codecs.ids import BY_LABEL, STREAM_CODECS, Codec
from condensin.core.errors import UsageError, warn
from condensin.kind.quantizing import parse_method

PROFILES = ("fast", "default", "max")
BASE_METHODS = ("auto", "context", "mapped", "path")
FIXED_CODES = (Codec.RICE, Codec.GAMMA, Codec.GOLOMB)
STATIC = (Codec.RANS, Codec.HUFFMAN, *FIXED_CODES, Codec.MOV, Codec.ZSTD)
FIXED_IN_FAST = ("start", "contig", "mismatches")
ZSTD_LEVELS = {"fast": 3, "default": 9, "max": 17}
TEXT_LEVELS = {"fast": 3, "default": 16, "max": 19}
"""For annotations and collections of sequences, where the everyday choice is xz."""
Progress = Callable[[int, int | None], None]
"""Told how much is done and, if that is known, of how much."""


def parse_size(size: int | str) -> int:
    """A number of bytes, or text such as "4G" or "500 MB"."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([kmgt]?)i?b?", str(size).strip().lower())
    if not match:
        raise UsageError(f"can't read the size {size!r}; write it as 500M or 4G")
    return int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))


def word_list(words: str | Sequence[str] | None) -> tuple[str, ...]:
    """Words from a list, or from text with commas."""
    listed = [words] if isinstance(words, str) else words or []
    return tuple(word.strip() for item in listed for word in item.split(",") if word.strip())


def parse_codecs(choices: Mapping[str, str] | Sequence[str] | str | None) -> tuple[tuple[str, Codec], ...]:
    if isinstance(choices, Mapping):
        choices = [f"{column}={codec}" for column, codec in choices.items()]
    parsed = []
    for choice in [choices] if isinstance(choices, str) else choices or []:
        column, _, label = choice.rpartition("=")
        if not column or label not in BY_LABEL:
            raise UsageError(f"--codec takes COLUMN=CODEC, not {choice!r}; the codecs are {', '.join(BY_LABEL)}")
        parsed.append((column, BY_LABEL[label]))
    return tuple(parsed)


@dataclass(frozen=True)
class PackOptions:
    references: tuple[str, ...] = ()
    embed: bool = True
    profile: str = "default"
    threads: int = 1
    reorder: bool = False
    drop: tuple[str, ...] = ()
    quantize: str | None = None
    phred: int | None = None
    levels: Mapping[int, int] | None = None
    """The stand-in for each quality, where an earlier `quantize` is to be repeated."""
    bases: str = "auto"
    head_length: int = 16
    codecs: tuple[tuple[str, Codec], ...] = ()
    index_names: bool = False
    interleaved: bool = False
    memory: int = 4 << 30
    tmp_dir: str | None = None
    progress: Progress | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        for name, value, known in (("profile", self.profile, PROFILES), ("bases", self.bases, BASE_METHODS)):
            if value not in known:
                raise UsageError(f"{name} must be one of {', '.join(known)}, not {value!r}")
        if not self.embed and not self.references:
            raise UsageError("--no-embed needs a reference; give one with -r")
        if self.quantize is not None:
            parse_method(self.quantize)
        if self.memory < 1 << 24:
            raise UsageError("--memory must be at least 16M")

    def refuse(self, kind: str, *names: str) -> None:
        """Options that mean nothing for a kind of data are an error, not ignored."""
        flags = {"references": "-r", "head_length": "--head-length"}
        for name in names:
            if getattr(self, name) != getattr(PackOptions, name):
                raise UsageError(f"{flags.get(name, '--' + name.replace('_', '-'))} doesn't apply to {kind}")

    @property
    def zstd_level(self) -> int:
        return ZSTD_LEVELS[self.profile]

    @property
    def text_level(self) -> int:
        return TEXT_LEVELS[self.profile]

    def chosen(self, column: str, among: Collection[Codec]) -> list[Codec]:
        """Those of `among` that the user asked for on a column."""
        return [codec for name, codec in self.codecs if name == column and codec in among]

    def stream_codecs(self, stream: str) -> Sequence[Codec]:
        """The codecs that compete for a stream."""
        column = stream.rpartition(" ")[0]
        if chosen := self.chosen(column, STREAM_CODECS):
            return chosen
        if stream.endswith(".plain"):
            return (Codec.ZSTD,)
        if self.profile == "fast":
            return FIXED_CODES if column in FIXED_IN_FAST else (Codec.ZSTD,)
        return (Codec.MIXED,) if self.profile == "max" else STATIC

    def check_codecs(self, used: Mapping[str, Any]) -> None:
        """After packing: every `--codec` must have had its effect."""
        for column in dict.fromkeys(column for column, _ in self.codecs):
            if column.startswith("FORMAT") and any(name.startswith("FORMAT") for name in used):
                warn(f"--codec has no effect on {column}: FORMAT fields have one codec")
                continue
            if column not in used:
                raise UsageError(f"--codec names {column!r}, but the columns are {', '.join(sorted(used))}")
            wanted = self.chosen(column, tuple(Codec))
            if not set(wanted) & set(used[column]):
                raise UsageError(f"column {column!r} can't be coded with {wanted[0].label}")

    def losses(self) -> list[str]:
        losses = ["reorder"] if self.reorder else []
        losses += [f"drop:{name}" for name in self.drop]
        if self.quantize:
            losses.append(f"quantize:{self.quantize}")
        return losses
