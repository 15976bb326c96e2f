# A furnace on PBUS+. Try it with `fieldbridge run --simulate`.
version: 1
name: furnace
modbus:
  listen: 127.0.0.1:5020
http:
  listen: 127.0.0.1:9502
buses:
  furnace:
    protocol: pbus
    port: /dev/serial/by-id/furnace
    devices:
      das:
        address: 5
        unit_id: 1
        profile: pbus/furnace-das
        points:
          power_level: {writable: true}
