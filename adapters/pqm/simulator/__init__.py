"""A meter on a grid with sags and swells.

It shares no code with the driver's codec, so that the two cannot share a mistake.
"""

from adapters.pqm.simulator.network import PqmSimulator

__all__ = ["PqmSimulator"]
