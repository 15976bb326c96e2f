"""A SAMES SA9604A, and the load that it measures."""

import math

from adapters.tokenbus.settings import StationSettings


class MeterChip:
    """Counts a load that drifts until a test or an order sets it."""

    def __init__(self, settings: StationSettings, now: float) -> None:
        self.cycle = 0.16
        """The registers move once in eight mains periods. Zero makes them move all the time."""
        self.volts = [settings.rated_voltage * share for share in (1.0, 1.01, 0.99)]
        self.watts = [0.0] * 3
        self.vars = [0.0] * 3
        self.drifts = True
        self.imported = self.exported = 0.0
        """These are the true energies of the three phases together, in kWh."""
        self._settings = settings
        self._rated = settings.rated_voltage * settings.max_current
        self._time = now
        # Each phase has active, reactive, voltage and frequency counters, which begin anywhere.
        self._counts = [
            [1_234_567.0 * (settings.address + n + m) for n in range(4)] for m in range(3)
        ]
        self._drift()

    def _drift(self) -> None:
        address = self._settings.address
        peak = self._rated * min(self._settings.max_load, 1)
        for phase in range(3):
            swing = math.sin(self._time / 20 + 2 * address) + 0.2 * math.sin(self._time / 7 + phase)
            self.watts[phase] = peak * (0.45 + 0.2 * swing)
            self.vars[phase] = peak * (0.18 + 0.03 * swing)

    def advance(self, now: float) -> None:
        if self.cycle:
            now -= now % self.cycle
        seconds = now - self._time
        if seconds <= 0:
            return
        self._time = now
        per_watt = 640_000 * seconds / self._rated
        per_volt = 940_000 * seconds / self._settings.rated_voltage
        for counts, watts, vars_, volts in zip(
            self._counts, self.watts, self.vars, self.volts, strict=True
        ):
            counts[0] += watts * per_watt
            counts[1] += vars_ * per_watt * 2 / math.pi
            counts[2] += volts * per_volt
            if volts:
                counts[3] += 50 * seconds  # The real scale is not known.
        energy = sum(self.watts) * seconds / 3_600_000
        self.imported += max(energy, 0.0)
        self.exported += max(-energy, 0.0)
        if self.drifts:
            self._drift()

    def restart(self, now: float) -> None:
        self.advance(now)
        self._counts = [[0.0] * 4 for _ in range(3)]

    def read(self, now: float) -> tuple[bytes, bytes]:
        self.advance(now)
        energy = voltage = 0
        for active, reactive, volts, frequency in reversed(self._counts):
            energy = energy << 48 | (int(reactive) & 0xFFFFFF) << 24 | int(active) & 0xFFFFFF
            voltage = voltage << 48 | (int(frequency) & 0xFFFFFF) << 24 | int(volts) & 0xFFFFFF
        return energy.to_bytes(18), voltage.to_bytes(18)
