# Three power meters on the wireless token bus, with the bridge as its master.
# Try it with `fieldbridge run tokenbus.yaml --simulate`.
version: 1
name: tokenbus
modbus:
  listen: 127.0.0.1:5020
http:
  listen: 127.0.0.1:9502
buses:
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
