"""One package per bus, and the kit that they share. Only `adapters.kit` is public."""
