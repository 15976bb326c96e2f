"""The meter's parts of the command line: `scan`, the decoder of `trace`, and `pqm ...`.

Only this package ever holds the password. It may import every other part of the adapter but the
simulator.
"""
