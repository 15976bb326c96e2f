"""A simulated meter, and the grid that it measures.

Of the adapter it imports only the settings, so that it cannot share a mistake with the codec.
"""

from adapters.pqm.simulator.network import PqmSimulator

__all__ = ["PqmSimulator"]
