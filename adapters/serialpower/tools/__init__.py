"""The commissioning tools: `scan`, the trace decoder and the `ids` command.

They may import the driver and all that it imports, and never the simulator.
"""
