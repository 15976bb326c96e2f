"""What the tests of access rules share."""

import socket

from tests.support.waiting import PATIENCE_S

FURNACE = """
furnace:
  protocol: pbus
  timeout: 2s
  devices:
    das:
      address: 5
      unit_id: 1
      poll: 200ms
      stale_after: 1m
      profile: pbus/furnace-das
      points:
        power_level: {writable: true}
"""
POWER = "furnace/das/power_level"
POWER_REGISTER = 1000


def dial(port, source="127.0.0.1"):
    """All of 127/8 is loopback, so each test can be a host of its own."""
    return socket.create_connection(("127.0.0.1", port), PATIENCE_S, (source, 0))


def is_closed_by_peer(connection):
    """Waits until the other side says something or hangs up."""
    try:
        return connection.recv(1) == b""
    except ConnectionError:
        return True


def reaching_the_node(plant, action, write):
    """What the furnace's node was told during `action`.

    `write` must write a value that is allowed. Writes are sent in order, so once that one has
    arrived, no earlier one is still on its way.
    """
    simulator = plant.simulators["furnace"]
    plant.order("furnace", "resume das")  # whatever it had printed has now been read
    start = len(simulator.lines)
    action()
    write(4094)
    simulator.wait_for("das: dac = 4094", start)
    return [line for line in simulator.lines[start:] if " = " in line][:-1]
