"""Runs in pysparkplug's own Python: the edge node `plant/press`, with the device `ram`.

It publishes each number on its input as the force, and it repeats a stroke that is written.
"""

import sys

import pysparkplug as psp


def metric(name, datatype, value):
    return psp.Metric(psp.get_current_timestamp(), name, datatype, value=value)


def command(node, message):
    for each in message.payload.metrics:
        print("command", each.name, each.value, flush=True)
        node.update_device("ram", [metric("Stroke now", psp.DataType.UINT16, each.value)])


metrics = [
    metric("Force", psp.DataType.INT16, -12),
    metric("Oil/Temperature", psp.DataType.FLOAT, 41.3),
    metric("Running", psp.DataType.BOOLEAN, True),
    metric("Recipe", psp.DataType.STRING, "Lid 4"),
    metric("Stroke", psp.DataType.UINT16, 0),
    metric("Stroke now", psp.DataType.UINT16, 0),
]
node = psp.EdgeNode("plant", "press", [metric("Hours", psp.DataType.UINT32, 4_000_000_000)])
node.register(psp.Device("ram", metrics, cmd_callback=command))
node.connect("127.0.0.1", port=int(sys.argv[1]))
for line in sys.stdin:
    node.update_device("ram", [metric("Force", psp.DataType.INT16, int(line))])
