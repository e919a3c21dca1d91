"""Blank cells."""

import re

MISSING = frozenset(["", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "\\n", "(null)"])
"""How programs spell a missing value, in lower case."""
MISSING_NUMBER = MISSING | {"none", "missing", "-", "--", "?", "–", "—", "n.a.", "nil"}
"""More spellings, which in a column of words could be meant."""

_AS_FORMULA = re.compile(r'="(.*)"')


def bare(cell: str) -> str | None:
    """A cell without its padding and a spreadsheet's ="..." guard; None if it says it is missing."""
    text = cell.strip().strip("\u200b\ufeff\0")
    if guarded := _AS_FORMULA.fullmatch(text):
        text = guarded[1].strip()
    return None if text.lower() in MISSING_NUMBER else text
