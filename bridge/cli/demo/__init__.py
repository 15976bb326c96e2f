"""The parts of `fieldbridge demo`."""
