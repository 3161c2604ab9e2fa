"""All that is known of tags by their names.

A *rule* predicts a text tag from its record, and a tag that is as predicted isn't stored. Other tags have a *form* that
suits them. A tag with a value for each base needs no row here: its length gives it away.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from condensin.alignments.derived import Context, append_md
from condensin.alignments.tag_forms import MODIFICATIONS, MOVES
from condensin.compiling.kernels import helper, inline
from condensin.core.arrays import PAD, Bytes, Record
from condensin.core.guards import need_room
from condensin.interchange.sam.records import append_cigar, key_of_tag

NO_RULE = 0


Predictor = Callable[[Bytes, int, Context, Record, int], int]
"""`predict(out, at, context, detail, row)` writes the value at `at`. It returns the value's end, or -1 if it can't."""


class TagRule(NamedTuple):
    tag: str
    letter: str
    """Stands for the rule in a record's layout. It is permanent, and is none of BAM's types or of `nNKT?`."""
    applies: Callable[[Context, Record, int], bool]
    predict: Predictor
    needs_bases: bool
    """Whether asking for the tag must also decode the reads' bases."""


@inline
def _is_aligned(context: Context, detail: Record, row: int) -> bool:
    return context.places[row].is_aligned != 0


@inline
def _has_partner(context: Context, detail: Record, row: int) -> bool:
    return detail.partner >= 0


@inline
def _cigar_of_partner(out: Bytes, at: int, context: Context, detail: Record, row: int) -> int:
    partner = context.places[detail.partner]
    need_room(at + 10 * partner.cigar_count <= len(out) - PAD)
    return append_cigar(out, at, partner, context.cigars)


RULES = (
    TagRule("MD", "D", _is_aligned, append_md, needs_bases=True),
    TagRule("MC", "M", _has_partner, _cigar_of_partner, needs_bases=False),
)
FORMS = {"mv": MOVES, "MM": MODIFICATIONS, "Mm": MODIFICATIONS}
"""The tags whose columns have a form of their own."""
ALIGNMENT_LISTS = np.array([key_of_tag(name) for name in ("SA", "XA", "OA")])
"""The tags that are tables, with an entry for each of a read's other alignments."""
_TAGS = np.array([key_of_tag(rule.tag) for rule in RULES])
_LETTERS = np.array([ord(rule.letter) for rule in RULES])
IS_RULE = np.isin(np.arange(256), _LETTERS)
"""For each layout letter."""


@inline
def rule_for(tag: int) -> int:
    """The letter of a tag's rule, or NO_RULE."""
    for k in range(len(_TAGS)):
        if _TAGS[k] == tag:
            return _LETTERS[k]
    return NO_RULE


def _dispatcher(rules: Sequence[TagRule]) -> Callable[[int, Bytes, int, Context, Record, int], int]:
    """A chain of `if`s, one for each rule, since a kernel can't look a function up in a table."""
    if not rules:
        return inline(lambda letter, out, at, context, detail, row: -1)
    own_letter = ord(rules[0].letter)
    applies = rules[0].applies
    predict = rules[0].predict
    others = _dispatcher(rules[1:])

    @helper
    def dispatch(letter: int, out: Bytes, at: int, context: Context, detail: Record, row: int) -> int:
        if letter != own_letter:
            return others(letter, out, at, context, detail, row)
        return predict(out, at, context, detail, row) if applies(context, detail, row) else -1

    return dispatch


append_predicted = _dispatcher(RULES)
"""`append_predicted(letter, out, at, context, detail, row)` is that rule's Predictor, or -1 if it doesn't apply."""
