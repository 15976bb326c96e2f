"""PICAXE SerialPower (J. Kranenborg, version 3.0.1): processes that take turns on two wires."""

from adapters.serialpower.adapter import SerialPowerAdapter

__all__ = ["SerialPowerAdapter"]
