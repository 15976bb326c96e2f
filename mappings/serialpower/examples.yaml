# After the examples of J. Kranenborg's SerialPower document (version 3.0.1): a remote thermometer,
# a push-button and an LED. ID 11 for the thermometer is from the document's figures. IDs 12 and 13
# are invented. The thermometer's format (a DS18B20's sixteenths of a degree) and the LED's (that
# of the master's own LED) are guesses. Give each point the `source` of your own process.
version: 1
protocol: serialpower
points:
  temperature:
    name: Temperature
    source: from.11.signed
    scale: 0.0625
    unit: °C
    valid: [-55, 125]
    device_class: temperature
    state_class: measurement
    register: 0
  button: {name: Last button message, source: from.12.event}
  presses: {name: Button presses, source: events.count, type: uint32, register: 2}
  # To flash the LED, add `led: {writable: true}` to the device's points.
  led:
    name: LED flash
    source: to.13.low
    write_mode: each  # two equal writes are two flashes
    scale: 2
    unit: ms
    type: uint16
    register: 1000
