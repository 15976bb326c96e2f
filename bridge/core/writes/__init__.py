"""The write path, from a client's request to the outcome of each of its points.

- `writer` is the way in. It checks a `request`, and turns it into `jobs`.
- `queue` orders the jobs of one bus, and hands them to its adapter.
- `intents` and `audit` record a write before the bus gets it. `write_result` says how it ended.
- `outputs` and `feedback` decide what the points show afterwards.
- `automatic` writes safe values and restores commands.
- `command_store` and `command_ids` keep what must outlive a restart.
- `command_parser` reads the text of a command, for MQTT and the command line.

This package may import the rest of the core, `bridge.config` and `bridge.model`.
"""
