# Two water stations on a SPIRAL radio channel. Try it with `fieldbridge run --simulate`.
version: 1
name: spiral
modbus:
  listen: 127.0.0.1:5020
http:
  listen: 127.0.0.1:9502
buses:
  water:
    protocol: spiral
    port: /dev/serial/by-id/water
    key_up: 500ms
    simulate: {loss: 0.01, busy: 0.05, squelch: 0.2, unasked: 1m}
    # This dialect is INVENTED, for the simulator. Never send it to real stations: a wrong letter
    # could switch a pump. Read yours off the air with `mode: listen` and `fieldbridge trace`.
    dialect:
      parity: even
      address_digits: 2
      central: 0
      checksum_digits: 2
      analog_request: "A"
      analog_reply: "A{samples}"
      digital_request: "D"
      digital_reply: "D{ports}"
      relay_write: "R{port}{on}{off}"
    devices:
      reservoir:
        name: Reservoir
        address: 1
        unit_id: 20
        poll: 15s
        profile: spiral/water-works
        points:
          pump_1: {writable: true}
          pump_2: {writable: true}
          valve: {writable: true}
          doser: {writable: true}
      well:
        name: Well
        address: 2
        unit_id: 21
        poll: 15s
        profile: spiral/water-works
        points:
          pump_1: {writable: true}
