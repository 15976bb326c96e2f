"""The campaign on virtual time: the core, five adapters and their devices in one event loop."""
