"""What a run has to tell its user, as values."""

from collections.abc import Callable
from typing import Literal, NamedTuple


class Notice(NamedTuple):
    """`topic` tells which notices say the same thing, so that only the first of them is passed on."""

    text: str
    topic: str
    severity: Literal["note", "warning", "error"]

    def __str__(self) -> str:
        return self.text if self.severity == "note" else f"{self.severity}: {self.text}"


Notify = Callable[[Notice], None]


def note(text: str, topic: str | None = None) -> Notice:
    return Notice(text, topic or text, "note")


def warning(text: str) -> Notice:
    """Its topic is what stands before a colon. Runs store only the text, and get the topic back from it."""
    return Notice(text, text.partition(": ")[0], "warning")


def error(text: str) -> Notice:
    return Notice(text, text, "error")


class NoticeLog:
    """Passes on each notice once, and keeps it. Those of the severity `by_topic`, once for each topic."""

    def __init__(self, say: Notify, by_topic: Literal["note", "warning"]) -> None:
        self._say, self._by_topic = say, by_topic
        self._first: dict[str, Notice] = {}

    def __call__(self, *notices: Notice) -> None:
        for notice in notices:
            if (key := notice.topic if notice.severity == self._by_topic else notice.text) not in self._first:
                self._first[key] = notice
                self._say(notice)

    @property
    def warnings(self) -> list[str]:
        return [notice.text for notice in self._first.values() if notice.severity == "warning"]
