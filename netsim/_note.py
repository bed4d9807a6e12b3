"""A note: one thing that the reader of a result should know, and how much it matters."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

BATTERY_LIFE = "the battery's life"
"""The topic of the notes that doubt a battery's life."""

_MAX_NAMED_GROUPS = 5


class Rank(StrEnum):
    """Where a note is shown."""

    LIMIT = "limit"
    """The note limits the answer in a way that no interval covers, and so stands beside it."""
    CAUTION = "caution"
    """The note follows the main table."""
    DETAIL = "detail"
    """`netsim run` leaves the note to `--details` and the report."""


@dataclass(frozen=True)
class Note:
    """One remark on some results.

    Attributes:
        text: The remark, in whole sentences.
        rank: Where it is shown.
        topic: A name that notes share if they say the same thing with other figures or words. Only
            one note of a topic is shown.
        warmup_s: In a note that a run had not settled, the warm-up that would be enough.
    """

    text: str
    rank: Rank = Rank.CAUTION
    topic: str = ""
    warmup_s: float = 0.0

    @property
    def subject(self) -> str:
        """What tells this note from others: its topic, or its text if it has none."""
        return self.topic or self.text

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Note":
        """Return the note whose fields were stored with a finished run."""
        return cls(**{**fields, "rank": Rank(fields["rank"])})


def the_devices(groups: list[str], named_groups: Collection[str]) -> str:
    """Return the words by which a note names the devices of these groups.

    A scenario with no `named_groups` has just one group, whose name would mean nothing to a user.
    """
    *others, last = groups
    if not others:
        return f"the devices in group {last}" if last in named_groups else "the devices"
    if len(groups) == len(named_groups):
        return "the devices in every group"
    if len(groups) > _MAX_NAMED_GROUPS:
        return f"the devices in group {groups[0]} and {len(others)} other groups"
    return f"the devices in groups {', '.join(others)} and {last}"


def distinct(notes: Iterable[Note]) -> list[Note]:
    """Return the first note of each subject, or the one that names the longest warm-up."""
    kept: dict[str, Note] = {}
    for note in notes:
        if note.subject not in kept or note.warmup_s > kept[note.subject].warmup_s:
            kept[note.subject] = note
    return list(kept.values())


def as_metadata(notes: Iterable[Note]) -> dict[str, list[str]]:
    """Return the entries that results store: the texts, with the limits first, and their ranks."""
    unique = distinct(notes)
    ordered = [note for note in unique if note.rank == Rank.LIMIT]
    ordered += [note for note in unique if note.rank != Rank.LIMIT]
    return {
        "notes": [note.text for note in ordered],
        "note_ranks": [note.rank.value for note in ordered],
    }


def texts(metadata: Mapping[str, Any], *ranks: Rank) -> list[str]:
    """Return the stored notes of these ranks. One that was stored without a rank is a caution."""
    rank_of = dict(zip(metadata["notes"], metadata.get("note_ranks", ()), strict=False))
    return [text for text in metadata["notes"] if rank_of.get(text, Rank.CAUTION) in ranks]
