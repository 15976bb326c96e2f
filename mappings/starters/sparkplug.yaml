group:  # Fill this in. `fieldbridge scan sparkplug URL` lists all that is on the broker.
devices:
  device1:  # Choose a short key for each device.
    node:  # Fill this in. Of a bridge, it is the site's name.
    device:  # Fill this in. Of a bridge, it is bus.device, as in furnace.das.
    unit_id: 1  # The SCADA asks for this Modbus unit.
    points:
      # A source is the name of a metric. Of a bridge, it is the point's key.
      point1: {source: point1, register: 0}
      # running: {source: running, bit: 0}
      # setpoint: {source: setpoint, writable: true, type: uint16, register: 1000}
