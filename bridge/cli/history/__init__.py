"""The parts of `fieldbridge history`, and the history as an adapter's own commands see it.

It may import the rest of `bridge.cli` but for the commands, and every layer below.
"""
