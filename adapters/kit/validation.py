"""Checks that the settings of most buses need."""

from collections.abc import Iterable, Iterator
from typing import Any

from bridge.model import Bus, Problem


def duplicate_addresses(bus: Bus[Any, Any]) -> Iterator[Problem]:
    """For devices whose settings have an `address`."""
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
    timed = [(device, period, cost) for device, period, cost in polls if period > 0]
    load = sum(cost / period for _, period, cost in timed)
    warning = load <= 1
    if warning:
        timed = [(device, period, cost + margin) for device, period, cost in timed]
        load = sum(cost / period for _, period, cost in timed)
    if load <= 1:
        return
    device = max(timed, key=lambda poll: poll[2] / poll[1])[0]
    cycle = sum(cost for _, _, cost in timed)
    verdict = "may not" if warning else "cannot"
    need = "may need" if warning else "need"
    takers = f"baud ({baud})"
    if settings:
        takers += f", {settings}"
    yield Problem(
        f"{baud} baud {verdict} meet these poll periods: they {need} {load:.0%} of the line's time "
        f"(asking everything once takes {cycle:.3g} s). That time follows from {takers}. "
        "Poll less often, or use poll: 0s",
        device,
        "poll",
        warning,
    )
