"""Memory, threads and descriptors stayed flat, over each life of each process."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import median

from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.records import Usage

SPARE_THREADS = 2
SPARE_DESCRIPTORS = 2
"""A pool keeps an idle thread for a while, and a scrape or a file may be open."""
WARM_UP_MB = 16.0
"""A first flood takes heap that Python then keeps."""
LONG_LIFE = 9
"""In calms. Such a life is warm after its first third."""
DRIFT_MB = 1.0


def lives(usages: Iterable[Usage]) -> list[list[Usage]]:
    """Those that have seen more than one calm, the longest first."""
    by_process = defaultdict(list)
    for usage in usages:
        by_process[usage.name, usage.pid].append(usage)
    return sorted((life for life in by_process.values() if life[1:]), key=len, reverse=True)


def drift(life: list[Usage]) -> float:
    """The growth of memory from the middle third of a life to the last."""
    third = len(life) // 3
    middle, last = life[-2 * third : -third], life[-third:]
    return median(each.megabytes for each in last) - median(each.megabytes for each in middle)


def check(usages: Iterable[Usage]) -> Verdict:
    verdict = Verdict()
    for life in lives(usages):
        first, last = life[0], life[-1]
        verdict.judged["lives measured", first.name] += 1
        for rule, before, after, spare in (
            (Rule.THREADS, first.threads, last.threads, SPARE_THREADS),
            (Rule.DESCRIPTORS, first.descriptors, last.descriptors, SPARE_DESCRIPTORS),
            (Rule.MEMORY, first.megabytes, last.megabytes, WARM_UP_MB),
        ):
            if after > before + spare:
                text = f"from {before:.0f} to {after:.0f} in {last.time - first.time:.0f} s"
                verdict.violate(rule, first.name, last.time, text)
        if len(life) >= LONG_LIFE and drift(life) > DRIFT_MB:
            text = f"it still grew by {drift(life):.1f} MB once it was warm"
            verdict.violate(Rule.MEMORY, first.name, last.time, text)
    return verdict
