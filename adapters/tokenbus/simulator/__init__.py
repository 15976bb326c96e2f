"""Stations, the original base, the modem and the air, as the thesis's listings have them.

None of them shares code with the driver's codec, so that the two cannot share a mistake.
"""

from adapters.tokenbus.simulator.network import TokenBusSimulator

__all__ = ["TokenBusSimulator"]
