"""The wireless token bus (A. Pineda, 1999): a base and 16 power meters on one radio channel."""

from adapters.tokenbus.adapter import TokenBusAdapter

__all__ = ["TokenBusAdapter"]
