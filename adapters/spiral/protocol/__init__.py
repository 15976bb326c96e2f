"""The protocol's rules: frames, messages, and the counting and dating of replies.

Nothing here does I/O or reads a clock. It may import the adapter's settings and sources, the kit
and the model, and never the driver, the tools or the simulator.
"""
