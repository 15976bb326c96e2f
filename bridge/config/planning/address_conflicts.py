"""Who owns each Modbus address."""

from collections import defaultdict

from bridge.config.parsing.diagnostics import Place
from bridge.config.plan import PointPlan
from bridge.config.planning.points import Draft


class Layout:
    def __init__(self) -> None:
        self.units: set[int] = set()
        self._owners: dict[tuple[int, str], dict[int, tuple[str, Place]]] = defaultdict(dict)

    def claim(self, unit: int, device: str, point: PointPlan, draft: Draft) -> None:
        if point.registers:
            first = point.registers.address
            self._claim(
                unit, "register", range(first, first + point.registers.count), device, draft
            )
        if point.bit is not None:
            self._claim(unit, "bit", range(point.bit, point.bit + 1), device, draft)

    def _claim(self, unit: int, table: str, addresses: range, device: str, draft: Draft) -> None:
        mine = f"{device}/{draft.key}", draft.block.place_of(table)
        owners = self._owners[unit, table]
        is_told = False
        for address in addresses:
            name, place = owners.setdefault(address, mine)
            if name != mine[0] and not is_told:
                shared = "; give each device its own unit_id or base" if place == mine[1] else ""
                draft.report.error(
                    mine[1],
                    f"{mine[0]} overlaps {name} ({place}) at {table} {address} of unit {unit}"
                    + shared,
                    kind=f"overlap of {table}s",
                )
                is_told = True
