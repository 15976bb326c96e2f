# The site of `fieldbridge demo`. Every device in it is simulated, so the ports are never opened.
version: 1
name: demo
modbus:
  listen: 127.0.0.1:5020
mqtt:
  url: mqtt://127.0.0.1:1883
  home_assistant: true
http:
  listen: 127.0.0.1:9502
history:
  keep: 35d
  max_size: 100MB
buses:
  furnace:
    protocol: pbus
    port: /dev/serial/by-id/furnace
    simulate: {loss: 0.01}
    devices:
      das:
        name: Furnace
        address: 5
        unit_id: 1
        profile: pbus/furnace-das
        points:
          power_level: {writable: true}

  substations:
    protocol: tokenbus
    mode: master
    port: /dev/serial/by-id/radio-modem
    simulate: {loss: 0.04}  # of the radio, at each receiver
    devices:
      workshop:
        address: 1
        unit_id: 10
        rated_voltage: 230
        max_current: 200
        profile: tokenbus/station
        points: &estimates  # the profile gives these no register
          energy_coverage: {register: 24}
          energy_import_estimate: {register: 26}
          energy_export_estimate: {register: 30}
          reactive_energy_import_estimate: {register: 34}
          reactive_energy_export_estimate: {register: 38}
      kitchen:
        address: 2
        unit_id: 11
        rated_voltage: 230
        max_current: 80
        profile: tokenbus/station
        points: *estimates
      pump_house:
        address: 3
        unit_id: 12
        rated_voltage: 230
        max_current: 40
        profile: tokenbus/station
        points: *estimates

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
        initial: {to.30.high: 0, to.30.low: 10}
        points:
          opening: {name: Roof vent, source: to.30.high, unit: "%", writable: true, max: 100, type: uint16, register: 1000}
          speed: {name: Vent speed, source: to.30.low, writable: true, type: uint16, register: 1001}

  incomer:
    protocol: pqm
    port: /dev/serial/by-id/incomer
    devices:
      meter:
        name: Power quality meter
        unit_id: 40
        profile: pqm/invented-example  # no real meter's layout
        clock_sync: true
        keep_waveforms: 20
