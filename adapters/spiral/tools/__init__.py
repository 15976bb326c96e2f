"""The commissioning tools: `scan`, and the decoder behind `trace` and `replay`.

They may import the driver and all that it imports, and never the simulator.
"""
