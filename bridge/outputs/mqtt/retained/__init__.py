"""The retained topics: publishing them, and finding and clearing those that are left over.

It may import `topics`, `settings`, `ownership` and what lies below the MQTT output.
"""
