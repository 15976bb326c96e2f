"""A whole running bridge: the core, its outputs, signals and logs."""
