baud: 19200
# echo: true  # if the serial adapter hears what it sends, as most two-wire ones do
devices:
  node1:  # Choose a short key for each node.
    address: 1  # From 1 to 15. `fieldbridge scan pbus PORT` finds the nodes.
    unit_id: 1  # The SCADA asks for this Modbus unit.
    poll: 1s
    points:
      # The value is raw * scale + offset. A float32 takes two registers.
      input_0: {source: adc.0, register: 0}
      # pressure: {source: adc.1, scale: 0.0025, unit: bar, register: 2}
      # setpoint: {source: dac, writable: true, max: 4095, type: uint16, register: 1000}
    # A spreadsheet can take the place of the lines above, as in `points: points.xlsx`.
