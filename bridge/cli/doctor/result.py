"""The result of one check."""

from typing import Literal, NamedTuple


class Result(NamedTuple):
    """A fault keeps the bridge from working. A note may be as the user wants it."""

    verdict: Literal["ok", "note", "FAULT"]
    subject: str
    text: str

    def __str__(self) -> str:
        return f"{self.verdict:5}  {self.subject}: {self.text}"
