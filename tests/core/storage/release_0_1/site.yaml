# Release 0.1 (commit c0024a5) ran this site twice against its simulators, with no broker, and was
# killed during the second run. `stored` and `map.json` are what it wrote. Never edit them.
version: 1
name: test
modbus: {listen: "127.0.0.1:15914"}
mqtt: {url: "mqtt://127.0.0.1:15915"}
buses:
  furnace:
    protocol: pbus
    port: /dev/serial/by-id/furnace
    devices:
      das:
        address: 5
        unit_id: 1
        points:
          level: {source: dac, writable: true, register: 0, type: uint16}
  energy:
    protocol: tokenbus
    port: /dev/serial/by-id/energy
    mode: master
    poll: 1s
    devices:
      hall:
        address: 1
        rated_voltage: 230
        max_current: 80
        points:
          kwh: {source: total.energy_import}
  quality:
    protocol: pqm
    port: /dev/serial/by-id/quality
    devices:
      meter:
        profile: pqm/invented-example
        points:
          count: {source: events.count}
