"""`scan` and `trace` for the hub."""
