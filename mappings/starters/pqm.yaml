baud: 115200
devices:
  meter:
    unit_id: 1  # The SCADA asks for this Modbus unit.
    queue_poll: never  # Reading an event takes it out of the meter. Delete this line to read them.
    points:
      version: {source: version, type: string, length: 32, register: 100}
      # The meter's document does not say what its words mean. `fieldbridge pqm dump` shows them.
      # voltage_a: {source: result.0.float32, unit: V, register: 0}
