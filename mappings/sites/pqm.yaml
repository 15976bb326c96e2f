# A power quality meter. Its profile is invented, so run this site with --simulate.
version: 1
name: pqm
modbus:
  listen: 127.0.0.1:5020
mqtt:
  url: mqtt://127.0.0.1:1883
http:
  listen: 127.0.0.1:9502
buses:
  incomer:
    protocol: pqm
    port: /dev/serial/by-id/incomer
    devices:
      meter:
        name: Power quality meter
        unit_id: 40
        profile: pqm/invented-example
        clock_sync: true
        keep_waveforms: 20
