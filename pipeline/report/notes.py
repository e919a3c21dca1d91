"""A run's notes, without the small counts in them."""

from collections.abc import Collection

from pipeline.notes import Part, typed
from pipeline.stats.saved import UNSEEN_LEVELS

WITHHELD = "[withheld]"


def masked(note: str, limit: int, withheld_dispositions: Collection[str] = ()) -> str:
    """Without the figures that tell a count from 1 to `limit`, or one that the flow of claims withholds."""

    def shown(part: Part) -> str:
        if isinstance(part, str):
            return part
        is_small = any(1 <= count <= limit for count in part["tells"])
        if is_small or any(name in withheld_dispositions for name in part["dispositions"]):
            return f"{WITHHELD} {part['noun']}".rstrip()
        return part["text"]

    return "".join(map(shown, typed(note).parts))


def masked_model_note(note: str, limit: int) -> str:
    """A model's note comes from a table, as text. Only its last sentence can hold counts."""
    own, lead, counts = note.partition(UNSEEN_LEVELS)
    return own + lead + masked(counts, limit)
