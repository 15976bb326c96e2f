"""The protocol's rules: messages, their timing, and the master's table.

Nothing here does I/O or reads a clock. It may import the adapter's settings and sources, the kit
and the model, and never the driver, the tools or the simulator.
"""
