"""The sources of a station."""

from bridge.model import Source, UnknownSource, Value

Values = dict[str, Value | None]

PHASES = ("a", "b", "c")
GROUPS = (*PHASES, "total")
_REGISTERS = ("active", "reactive", "voltage", "frequency")
_ENERGIES = ("energy_import", "energy_export", "reactive_energy_import", "reactive_energy_export")
_POWERS = ("active_power", "reactive_power", "power_factor")

RAW = tuple(f"{phase}.raw.{register}" for register in _REGISTERS for phase in PHASES)
VOLTAGES = tuple(f"{phase}.voltage" for phase in PHASES)
POWERS = tuple(f"{group}.{name}" for group in GROUPS for name in _POWERS)
RATES = VOLTAGES + POWERS
"""These sources need the time between two readings."""
TOTALS = tuple(f"{group}.{name}" for group in GROUPS for name in _ENERGIES)
"""These hold only the energy that was counted."""
ESTIMATES = tuple(f"{total}_estimate" for total in TOTALS)
"""These hold the totals and an estimate for each gap."""
COVERAGE = "energy_coverage"
STORED = (*TOTALS, *ESTIMATES, COVERAGE)
"""These sources are shown only once they are on disk."""

_UNITS = {
    "voltage": "V",
    "active_power": "W",
    "reactive_power": "var",
    "energy_import": "kWh",
    "energy_export": "kWh",
    "reactive_energy_import": "kvarh",
    "reactive_energy_export": "kvarh",
}


def describe(name: str) -> Source:
    if name in RAW + RATES + STORED:
        quantity = name.partition(".")[2].removesuffix("_estimate")
        return Source(unit=_UNITS.get(quantity), total=quantity in _ENERGIES)
    if name.partition(".")[2] == "frequency":
        raise UnknownSource(
            "the scale of the frequency register is not known: use a.raw.frequency, or b. or c."
        )
    raise UnknownSource(
        f"a station has a., b., c. and total. with {', '.join(_POWERS + _ENERGIES)}; "
        f"each energy again with _estimate after it; {COVERAGE}; "
        f"and a., b. and c. with voltage, raw.{', raw.'.join(_REGISTERS)}"
    )
