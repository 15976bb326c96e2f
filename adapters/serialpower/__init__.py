"""PICAXE SerialPower (J. Kranenborg, version 3.0.1): processes that take turns on two wires.

`adapter` joins the parts. `settings`, `sources`, `validation` and `metrics` describe the bus, and
the folders hold its protocol, driver, tools and simulator. Outside this package, they import only
`bridge.model` and `adapters.kit`.
"""

from adapters.serialpower.adapter import SerialPowerAdapter

__all__ = ["SerialPowerAdapter"]
