# The data acquisition node of R. Walker's PBUS+ paper (2009), on a crystal-growth furnace.
# Channels, scales and offsets are the paper's. Its 0.001 scales look like placeholders:
# calibrate the secondary voltages and the temperature before you rely on them.
version: 1
protocol: pbus
points:
  voltage_ab: {name: Secondary voltage A-B, source: adc.0, scale: 0.001, unit: V, register: 0}
  voltage_bc: {name: Secondary voltage B-C, source: adc.1, scale: 0.001, unit: V, register: 2}
  voltage_ca: {name: Secondary voltage C-A, source: adc.2, scale: 0.001, unit: V, register: 4}
  current_a: {name: Primary current A, source: adc.7, scale: 0.1053, offset: 30, unit: A, register: 6}
  current_b: {name: Primary current B, source: adc.6, scale: 0.1053, offset: 30, unit: A, register: 8}
  current_c: {name: Primary current C, source: adc.5, scale: 0.1053, offset: 30, unit: A, register: 10}
  temperature: {name: Infrared temperature, source: adc.3, scale: 0.001, unit: °C, register: 12}
  heater_voltage: {name: Heater voltage, source: adc.4, scale: 0.0098, offset: 2, unit: V, register: 14}
  apparent_power:
    name: Apparent power
    formula: sqrt(3) * 12 * (current_a + current_b + current_c) / 3 * heater_voltage / 1000
    unit: kVA
    precision: 2
    register: 16
  # To drive the furnace, add `power_level: {writable: true}` to the device's points.
  power_level: {name: SCR power level, source: dac, min: 0, max: 4095, type: uint16, register: 1000}
