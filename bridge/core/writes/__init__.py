"""The parts of the write path. `bridge.core.writes.writer` joins them."""
