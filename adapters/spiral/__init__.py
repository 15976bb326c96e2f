"""SPIRAL (F. Gómez, G. Olivares, A. Prieto and J. A. Gázquez): 16 stations on a VHF channel."""

from adapters.spiral.adapter import SpiralAdapter

__all__ = ["SpiralAdapter"]
