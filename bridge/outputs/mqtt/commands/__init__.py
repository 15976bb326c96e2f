"""Commands from the `/set` topics, and their results.

It may import `settings` and what lies below the MQTT output.
"""
