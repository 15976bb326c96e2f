"""The code that serves a bus on a line, as master, as listener or at the original base.

This package may import `protocol` and the adapter's top modules, but not its tools or simulator.
"""
