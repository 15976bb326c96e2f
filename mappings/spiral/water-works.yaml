# A water supply station, of the kind that the SPIRAL paper describes in Granada.
# The paper gives no wiring list: the channels, ports and spans here are invented, so match them
# to your station. The loops assume inputs set to 0-20 mA, where 4 mA reads 819 and 20 mA 4095.
# Below 3.6 mA a loop counts as broken, and its point is invalid rather than low.
version: 1
protocol: spiral
analog_channels: 8
digital_ports: 1
points:
  tank_level:
    name: Tank level
    source: analog.0
    range: {raw: [819, 4095], value: [0, 5]}
    valid: [-0.125, 5]
    unit: m
    precision: 2
    register: 0
  chlorine:
    name: Free chlorine
    source: analog.1
    range: {raw: [819, 4095], value: [0, 2]}
    valid: [-0.05, 2]
    unit: mg/L
    precision: 2
    register: 2
  pressure:
    name: Pipe pressure
    source: analog.2
    range: {raw: [819, 4095], value: [0, 10]}
    valid: [-0.25, 10]
    unit: bar
    device_class: pressure
    precision: 2
    register: 4
  flow:
    name: Flow
    source: analog.3
    range: {raw: [819, 4095], value: [0, 200]}
    valid: [-5, 200]
    unit: m³/h
    precision: 1
    register: 6
  level_current:
    name: Level loop current
    source: analog.0
    range: {raw: [0, 4095], value: [0, 20]}
    unit: mA
    precision: 2
    register: 8

  pump_1_running: {name: Pump 1 running, source: input.A.0, bit: 0}
  pump_2_running: {name: Pump 2 running, source: input.A.1, bit: 1}
  valve_open: {name: Outlet valve open, source: input.A.2, bit: 2}
  doser_running: {name: Chlorine doser running, source: input.A.3, bit: 3}
  pump_fault: {name: Pump failure, source: input.A.4, bit: 4}
  level_loop_broken: {name: Level loop broken, formula: level_current < 3.6, bit: 8}

  # To switch one, add `pump_1: {writable: true}` to the device's points.
  pump_1: {name: Pump 1, source: relay.A.0, feedback: pump_1_running, bit: 100}
  pump_2: {name: Pump 2, source: relay.A.1, feedback: pump_2_running, bit: 101}
  valve: {name: Outlet valve, source: relay.A.2, feedback: valve_open, bit: 102}
  doser: {name: Chlorine doser, source: relay.A.3, feedback: doser_running, bit: 103}
