"""PBUS+ packets, their timing, and the rules for whose reply a packet is.

Nothing here does I/O or reads a clock. It may import the adapter's settings, but not its driver,
tools or simulator.
"""
