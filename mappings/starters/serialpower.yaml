# Beside the network's own master, the mode is listen or node. In its place, it is master.
mode: listen
# Fill in the numbers of the system processes.
# `fieldbridge serialpower ids FILE.bas` prints this block from your nodes' source.
ids:
devices:
  node1:  # Choose a short key for each node.
    unit_id: 1  # The SCADA asks for this Modbus unit.
    points:
      # This is what process 11 sends. Put the ID of your own process in its place.
      reading: {source: from.11.signed, register: 0}
