"""Stations, their radio channel and, for a listener, their central.

It shares no code with the driver's codec, so that the two cannot share a mistake. It may
import the adapter's settings and sources, the kit and the model.
"""

from adapters.spiral.simulator.network import INVENTED, SpiralSimulator

__all__ = ["INVENTED", "SpiralSimulator"]
