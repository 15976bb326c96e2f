"""Checks that the settings of most buses need."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from bridge.model import Bus, Problem


class _Poll(NamedTuple):
    """A request that takes `cost` seconds of the line in every `period`."""

    device: str
    period: float
    cost: float

    @property
    def share(self) -> float:
        return self.cost / self.period


def duplicate_addresses(bus: Bus[Any, Any]) -> Iterator[Problem]:
    """Refuse two devices with one address. The devices' settings must have an `address`."""
    owners: dict[int, str] = {}
    for device in bus.devices:
        owner = owners.setdefault(device.settings.address, device.key)
        if owner != device.key:
            message = f"address {device.settings.address} is already that of device {owner}"
            yield Problem(message, device.key, "address")


def overload(
    baud: int,
    polls: Iterable[tuple[str, float, float]],
    *,
    margin: float = 0.0,
    settings: str = "",
) -> Iterator[Problem]:
    """Refuse periods that the line cannot meet. A poll is a device, a period and its line time.

    `margin` is what each poll may take beyond that, such as the port's latency. Periods that fail
    only with the margin get a warning. `settings` names the keys, besides `baud`, that take time.
    """
    timed = [_Poll(*poll) for poll in polls if poll[1] > 0]
    fits_without_margin = sum(poll.share for poll in timed) <= 1
    if fits_without_margin:
        timed = [poll._replace(cost=poll.cost + margin) for poll in timed]
        verdict, need = "may not", "may need"
    else:
        verdict, need = "cannot", "need"
    load = sum(poll.share for poll in timed)
    if load <= 1:
        return
    heaviest = max(timed, key=lambda poll: poll.share)
    cycle = sum(poll.cost for poll in timed)
    keys = f"baud ({baud})"
    if settings:
        keys += f", {settings}"
    yield Problem(
        f"{baud} baud {verdict} meet these poll periods: they {need} {load:.0%} of the line's time "
        f"(asking everything once takes {cycle:.3g} s). That time follows from {keys}. "
        "Poll less often, or use poll: 0s",
        heaviest.device,
        "poll",
        warning=fits_without_margin,
    )
