"""A network of PICAXE nodes after the protocol's document, with a master unless the bridge is it.

It shares no code with the driver's codec, so that the two cannot share a mistake. It may
import the adapter's settings and sources, the kit and the model.
"""

from adapters.serialpower.simulator.network import INVENTED_IDS, SerialPowerSimulator

__all__ = ["INVENTED_IDS", "SerialPowerSimulator"]
