"""The Serial Communication Protocol of I. Voronov's power quality meter (version 0.2, 2007).

`adapter` joins the parts: `protocol` has the messages and records, `driver` runs the bus, `tools`
has the commands, and `simulator` plays the meter. Of the rest of Fieldbridge, this package imports
only what `adapters.kit` and `bridge.model` export.
"""

from adapters.pqm.adapter import PqmAdapter

__all__ = ["PqmAdapter"]
