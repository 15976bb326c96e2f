"""What the checker has found."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple


class Rule(StrEnum):
    WRONG_VALUE = "wrong-value"
    OVERDUE_VALUE = "overdue-value"
    FALSE_CONFIRMATION = "false-confirmation"
    LATE_WRITE = "late-write"
    REORDERED_WRITE = "reordered-write"
    UNASKED_WRITE = "unasked-write"
    LOST_EVENT = "lost-event"
    FALLEN_TOTAL = "fallen-total"
    DEAD_BRIDGE_ONLINE = "dead-bridge-online"
    HUNG_BASE = "hung-base"
    NOT_HEALED = "not-healed"
    CRASH = "crash"
    MEMORY = "memory"
    THREADS = "threads"
    DESCRIPTORS = "descriptors"
    TOO_LITTLE = "too-little-judged"


class Violation(NamedTuple):
    rule: Rule
    subject: str
    time: float
    text: str


@dataclass
class Verdict:
    violations: list[Violation] = field(default_factory=list)
    judged: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By what it was, such as `values on mqtt`, and its bus."""
    apart: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Likewise, what the protocols give the bridge no way to prevent."""

    def violate(self, rule: Rule, subject: str, time: float, text: str) -> None:
        self.violations.append(Violation(rule, subject, time, text))

    def __add__(self, other: "Verdict") -> "Verdict":
        violations = self.violations + other.violations
        return Verdict(violations, self.judged + other.judged, self.apart + other.apart)
