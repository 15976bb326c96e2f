"""Buses whose port is an MQTT broker. The names below are public, and stay compatible.

This is the one part of the kit that uses more of the bridge than its model: it shares the outputs'
broker client. So `adapters.kit` does not import it, and a serial bus's process stays small.
"""

from adapters.kit.broker.adapter import BrokerAdapter, BrokerDriver
from adapters.kit.broker.link import BrokerLink
from adapters.kit.broker.settings import BrokerBusSettings
from bridge.outputs.common.broker.will import Will

__all__ = ["BrokerAdapter", "BrokerBusSettings", "BrokerDriver", "BrokerLink", "Will"]
