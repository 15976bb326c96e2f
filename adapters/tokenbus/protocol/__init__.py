"""Packets, uploads, the master's rounds and the times of readings, without I/O or a clock.

This package may import the adapter's settings and metrics, but not its driver, tools or simulator.
"""
