"""The wireless token bus (A. Pineda, 1999): a base and 16 power meters on one radio channel.

`adapter` is the entry point. `settings`, `sources`, `validation` and `metrics` describe the bus to
the core. `protocol` has the logic without I/O, `driver` runs it on a line, `tools` has the commands
and `simulator` the devices. `firmware` holds the radio modem's C program.

Outside itself, this package may import only `bridge.model` and `adapters.kit`.
"""

from adapters.tokenbus.adapter import TokenBusAdapter

__all__ = ["TokenBusAdapter"]
