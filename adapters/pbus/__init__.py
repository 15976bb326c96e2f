"""PBUS+ (R. Walker, 2009, after P. Jakob's PBUS): one master and 15 nodes on RS-485."""

from adapters.pbus.adapter import PbusAdapter

__all__ = ["PbusAdapter"]
