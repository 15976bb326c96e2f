"""Stations, the original base, the modem and the air, as the thesis's listings have them.

This package may import the adapter's settings, but not its protocol or driver. It shares no code
with them, so that the two sides cannot share a mistake.
"""

from adapters.tokenbus.simulator.network import TokenBusSimulator

__all__ = ["TokenBusSimulator"]
