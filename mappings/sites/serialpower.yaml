# A greenhouse on a SerialPower network, with the bridge as its master. Try it with --simulate.
# Every ID here is invented, except 11: `fieldbridge serialpower ids FILE.bas` prints your own.
version: 1
name: greenhouse
modbus:
  listen: 127.0.0.1:5020
http:
  listen: 127.0.0.1:9502
buses:
  greenhouse:
    protocol: serialpower
    port: /dev/serial/by-id/greenhouse
    mode: master
    ids:  # invented
      available_time_slot: 250
      roam_sending_process: 251
      register_sending_process: 252
      unregister_sending_process: 253
      roam_plug_and_play: 254
      flash_led: 249
    user_ids: [1, 40]
    process_id: 40
    plug_and_play: true
    simulate: {loss: 0.01}
    devices:
      porch:
        unit_id: 30
        profile: serialpower/examples
        points:
          led: {writable: true}
      beds:
        unit_id: 31
        points:
          # There is no checksum: with `agree`, one flipped bit cannot move a value.
          north: {name: North bed, source: from.21.signed, scale: 0.0625, unit: °C, agree: 2, register: 0}
          south: {name: South bed, source: from.24.signed, scale: 0.0625, unit: °C, agree: 2, register: 2}
          difference: {name: North less south, formula: north - south, unit: K, register: 4}
      vent:
        unit_id: 32
        # Both bytes travel in one message. Each is sent as this until it has been written.
        initial: {to.30.high: 0, to.30.low: 10}
        points:
          opening: {name: Roof vent, source: to.30.high, unit: "%", writable: true, max: 100, type: uint16, register: 1000}
          speed: {name: Vent speed, source: to.30.low, writable: true, type: uint16, register: 1001}
