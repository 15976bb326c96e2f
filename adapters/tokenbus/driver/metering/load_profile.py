"""A station's steps through a run, as samples for the history."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from adapters.tokenbus import sources
from adapters.tokenbus.sources import Values
from bridge.model import EarlierSample

_AFTER_LIVE_S = 0.01
"""A time without measurements begins just after the live value before it, and so ends that."""


class ProfileStep(NamedTuple):
    """A station's values at one sample. Its means describe the time from `since`, if known."""

    time: float
    since: float | None
    values: Values


def means(steps: Iterable[ProfileStep], before: float | None = None) -> Iterator[EarlierSample]:
    """Give power and voltage for the interval that each was measured over.

    The rest of the time, from the station's sample `before` these, is invalid.
    """
    covered = before
    last = before
    for step in steps:
        last = step.time
        if covered is None:
            covered = step.time
        if step.since is None or step.values.get(sources.POWERS[0]) is None:
            continue
        yield from _unmeasured(covered, step.since)
        if step.time > step.since:
            values = {name: step.values[name] for name in sources.RATES}
            yield EarlierSample(step.since, step.time - step.since, values)
        covered = step.time
    if covered is not None and last is not None:
        yield from _unmeasured(covered, last)


def _unmeasured(start: float, end: float) -> Iterator[EarlierSample]:
    start += _AFTER_LIVE_S
    if end > start:
        yield EarlierSample(start, end - start, dict.fromkeys(sources.RATES))


def counters(steps: Iterable[ProfileStep]) -> Iterator[EarlierSample]:
    """Give the raw counters and the totals of each step but the last, which is the live one."""
    names = sources.RAW + sources.TOTALS
    for step, following in pairwise(steps):
        if following.time > step.time:
            values = {name: step.values[name] for name in names if name in step.values}
            yield EarlierSample(step.time, following.time - step.time, values)
