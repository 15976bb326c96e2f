# The site of `fieldbridge demo`. Every device in it is simulated, so the ports are never opened.
version: 1
name: demo
modbus:
  listen: 127.0.0.1:5020
mqtt:
  url: mqtt://127.0.0.1:1883
http:
  listen: 127.0.0.1:9502
buses:
  furnace:
    protocol: pbus
    port: /dev/serial/by-id/furnace
    simulate: {loss: 0.01}
    devices:
      das:
        address: 5
        unit_id: 1
        profile: pbus/furnace-das
        points:
          power_level: {writable: true}
