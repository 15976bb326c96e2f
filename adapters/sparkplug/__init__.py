"""The hub: a bus whose devices are those of Sparkplug B edge nodes, behind an MQTT broker.

It may import the kit, the model and `bridge.sparkplug`, the codec that it shares with the edge.
"""

from adapters.sparkplug.adapter import SparkplugAdapter

__all__ = ["SparkplugAdapter"]
