"""Sparkplug B on the wire, for the edge node (an output) and the hub (an adapter).

Eclipse Sparkplug 3.0 is by the Eclipse Foundation's Sparkplug Working Group, after Arlen Nipper,
Wes Johnson and others at Cirrus Link.

Nothing here does I/O or reads a clock, and it imports only the model. `payload` is the only module
that needs protobuf, through `schema`.
"""

import importlib.util

NEEDS_EXTRA = "Sparkplug needs the protobuf library: pip install 'fieldbridge[sparkplug]'"


def is_installed() -> bool:
    """Whether the extra `sparkplug` is there. This does not load it."""
    try:
        return importlib.util.find_spec("google.protobuf") is not None
    except ModuleNotFoundError:
        return False
