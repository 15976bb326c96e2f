"""The running core: the point table, the bus processes, the write path and the state file."""
