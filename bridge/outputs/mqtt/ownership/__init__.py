"""One name has one owner: the heartbeat, `status`, and the rules for taking over.

It may import `topics`, `settings`, and what lies below the MQTT output.
"""
