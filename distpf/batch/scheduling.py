"""Which waiting job a worker starts next.

Jobs take turns by priority, then by age. One that does not fit lets smaller ones pass until they have
been given as many cores as it needs itself; from then on, cores that fall free are kept for it.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from distpf.batch.entry import Entry


class Choice(NamedTuple):
    entry: Entry
    passed: list[Entry]


def choose(waiting: Iterable[Entry], free_cores: int, is_ready: Callable[[Entry], bool]) -> Choice | None:
    room = free_cores
    passed: list[Entry] = []
    for entry in waiting:
        if entry.ranks > room:
            passed.append(entry)
            room = min(room, entry.ranks - entry.overtaken)
        elif is_ready(entry):
            return Choice(entry, passed)
    return None
