"""What Home Assistant needs besides the ordinary topics: discovery, liveness and diagnostics.

It may import `topics`, `settings`, `ownership` and what lies below the MQTT output.
"""
