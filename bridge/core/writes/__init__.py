"""The parts of the write path. `bridge.core.writer` joins them."""
