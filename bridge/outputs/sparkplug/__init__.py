"""The bridge as an edge node of Sparkplug B. docs/sparkplug.md describes what it publishes.

`output` finds a broker, `session` serves one connection, and the others are the parts of a session.
"""
