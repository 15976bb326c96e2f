"""SPIRAL (F. Gómez, G. Olivares, A. Prieto and J. A. Gázquez): 16 stations on a VHF channel.

`adapter` joins the parts. `settings`, `sources`, `validation` and `metrics` describe the bus, and
the folders hold its protocol, driver, tools and simulator. Outside this package, they import only
`bridge.model` and `adapters.kit`.
"""

from adapters.spiral.adapter import SpiralAdapter

__all__ = ["SpiralAdapter"]
