"""The Serial Communication Protocol of I. Voronov's power quality meter (version 0.2, 2007)."""

from adapters.pqm.adapter import PqmAdapter

__all__ = ["PqmAdapter"]
