"""PBUS+ (R. Walker, 2009, after P. Jakob's PBUS): one master and 15 nodes on RS-485.

`adapter` joins the parts: `protocol` has the packets, `driver` runs the bus, `tools` has the
commands, and `simulator` plays the nodes. Of the rest of Fieldbridge, this package imports only
what `adapters.kit` and `bridge.model` export.
"""

from adapters.pbus.adapter import PbusAdapter

__all__ = ["PbusAdapter"]
