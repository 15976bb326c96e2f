"""A campaign's figures, as text."""

from collections import Counter
from collections.abc import Iterator
from statistics import median

from tests.soak.campaign import Campaign
from tests.soak.checker import resources
from tests.soak.checker.verdict import Violation

EXAMPLES = 3
"""Of each rule and subject."""


def progress(campaign: Campaign) -> str:
    return (
        f"round {len(campaign.healing_times)}: {len(campaign.plant.journal.strikes)} faults, "
        f"healed in {campaign.healing_times[-1]:.1f} s, "
        f"{len(campaign.verdict.violations)} violations"
    )


def lines(campaign: Campaign) -> Iterator[str]:
    plant, verdict, times = campaign.plant, campaign.verdict, campaign.healing_times
    strikes, log = plant.journal.strikes, plant.bridge.log()
    yield f"{len(strikes)} faults in {(campaign.ended - campaign.began) / 60:.1f} minutes"
    for kind, count in sorted(Counter(strike.kind for strike in strikes).items()):
        yield f"  {count:8} {kind}"
    yield f"The full disk was {'a tmpfs' if plant.disk.mounted else 'RLIMIT_FSIZE'}"
    yield "What the bridge showed of them"
    for sign, what in (
        ("state: cannot write", "times it could not write its state"),
        ("lost the broker", "times it lost the broker"),
        ("starting it again", "adapters started again"),
    ):
        yield f"  {sum(sign in line for line in log):8} {what}"
    yield f"  {campaign.mqtt.shifted:8} values dated by a clock that had jumped"
    for title, counts in (("Judged", verdict.judged), ("Counted apart", verdict.apart)):
        yield title if counts else f"{title}: nothing"
        for what in sorted({what for what, _ in counts}):
            own = {bus: count for (name, bus), count in sorted(counts.items()) if name == what}
            shares = ", ".join(f"{bus} {count}" for bus, count in own.items())
            yield f"  {sum(own.values()):8} {what} ({shares})"
    if times:
        yield f"Healing took {median(times):.1f} s in the median, and {max(times):.1f} s at most"
    held_up = plant.journal.lag(None, campaign.began, campaign.ended)
    yield f"A busy machine held the simulators up for {held_up:.1f} s in all"
    yield from _lives(campaign)
    yield f"{len(verdict.violations)} violations"
    yield from violations(campaign, verdict.violations)


def _lives(campaign: Campaign) -> Iterator[str]:
    yield "The longest life of each process, from its first calm to its last"
    longest = {life[0].name: life for life in resources.lives(campaign.plant.journal.usages)[::-1]}
    for name, life in sorted(longest.items()):
        first, last = life[0], life[-1]
        long = len(life) >= resources.LONG_LIFE
        yield (
            f"  {name:12} {(last.time - first.time) / 60:4.1f} min, "
            f"{first.megabytes:.1f} to {last.megabytes:.1f} MB"
            f"{f' ({resources.drift(life):+.2f} once warm)' if long else ''}, "
            f"{first.threads} to {last.threads} threads, "
            f"{first.descriptors} to {last.descriptors} descriptors"
        )


def violations(campaign: Campaign, found: list[Violation]) -> Iterator[str]:
    """The first few of each sort, with the faults that came shortly before."""
    shown: Counter[tuple[str, str]] = Counter()
    for rule, subject, time, text in found:
        shown[rule, subject] += 1
        if shown[rule, subject] <= EXAMPLES:
            yield f"  {rule}: {subject} at {time:.2f}: {text}"
            for strike in campaign.plant.journal.strikes:
                if shown[rule, subject] == 1 and strike.start <= time <= strike.end + 5:
                    span = f"{strike.start:.2f} to {strike.end:.2f}"
                    yield f"      {strike.kind}: {strike.target}, {span}"
