"""The meter's commands, replies and records, and the rules that match a reply to its command.

Nothing here does I/O or reads a clock. It may import the adapter's settings and sources, but not
its driver, tools or simulator.
"""
