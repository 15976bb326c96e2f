"""Delivery of stored events, and the handling of those that the broker refuses.

It may import `topics`, `ownership` and what lies below the MQTT output.
"""
