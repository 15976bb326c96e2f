"""The PBUS+ parts of the command line: `scan`, the decoder of `trace`, and `pbus ask`.

This package may import every other part of the adapter but the simulator.
"""
