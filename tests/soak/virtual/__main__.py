"""`python -m tests.soak.virtual`."""

import argparse
import math
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial

from tests.soak.checker.verdict import Verdict
from tests.soak.virtual.episode import FAULTS, Episode, run_episode
from tests.soak.virtual.planted import BUGS

EPISODES_A_SEED = 100_000
SHOWN = 5


def _run(bug: str | None, seed: int, show_log: bool = False) -> Episode:
    with BUGS[bug].plant() if bug else nullcontext():
        return run_episode(seed, show_log=show_log)


def _tell(episode: Episode) -> None:
    print(f"episode {episode.seed}, with the digest {episode.digest}, with {episode.setup}")
    for each in episode.verdict.violations[:SHOWN]:
        print(f"  {each.time:.3f} {each.rule} at {each.subject}: {each.text}")
        for fault in episode.strikes:
            if fault.start <= each.time <= fault.end + 5:
                print(f"    {fault.start:.3f} to {fault.end:.3f}: {fault.kind} at {fault.target}")


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m tests.soak.virtual", description="Run the fault campaign on virtual time."
    )
    parser.add_argument("--faults", type=int, default=10_000, help="(default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="decides every episode (default: 1)")
    parser.add_argument("--replay", type=int, metavar="EPISODE", help="run one, and show its log")
    parser.add_argument("--plant", choices=BUGS, metavar="BUG", help="one of: %(choices)s")
    options = parser.parse_args()
    if options.replay is not None:
        episode = _run(options.plant, options.replay, show_log=True)
        _tell(episode)
        return int(bool(episode.verdict.violations))
    first, began = options.seed * EPISODES_A_SEED, time.perf_counter()
    seeds = range(first, first + math.ceil(options.faults / FAULTS))
    verdict, faults = Verdict(), Counter[str]()
    with ProcessPoolExecutor() as pool:
        for episode in pool.map(partial(_run, options.plant), seeds):
            verdict += episode.verdict
            faults += episode.faults
            if episode.verdict.violations:
                _tell(episode)
    for title, counts in (("judged", verdict.judged), ("counted apart", verdict.apart)):
        by_kind = Counter[str]()
        for (kind, _), count in counts.items():
            by_kind[kind] += count
        print(f"{title}:", ", ".join(f"{count:,} {kind}" for kind, count in by_kind.items()))
    print("faults:", ", ".join(f"{count:,} {kind}" for kind, count in faults.most_common()))
    print(
        f"{len(verdict.violations)} violations in {faults.total():,} faults, "
        f"in {time.perf_counter() - began:.0f} s"
    )
    return int(bool(verdict.violations))


if __name__ == "__main__":
    sys.exit(main())
