# INVENTED. The meter's real structures are in a document that we could not find, so every word
# number and layout here is made up, and fits only the simulator. On a real meter it would show
# nonsense. Copy it, and find the fields with `fieldbridge pqm dump` and `fieldbridge pqm events`.
version: 1
protocol: pqm
event_layout:
  empty_type: 0
  types: {1: sag, 2: swell, 3: interruption}
  fields:
    type: {word: 0}
    start: {word: 1, type: uint32}
    start_ms: {word: 3}
    duration: {word: 4, type: uint32, scale: 0.001}
    event_id: {word: 6, type: uint32}
    phase: {word: 8}
    voltage: {word: 9, scale: 0.1}
waveform_layout:
  empty_type: 0
  descriptor_words: 13
  sample_rate: 3200
  pretrigger: 80ms
  channels:
    - {name: VA, phase: A, unit: V, scale: 0.244140625}
    - {name: VB, phase: B, unit: V, scale: 0.244140625}
    - {name: VC, phase: C, unit: V, scale: 0.244140625}
  fields:
    type: {word: 0}
    start: {word: 1, type: uint32}
    start_ms: {word: 3}
    duration: {word: 4, type: uint32, scale: 0.001}
    event_id: {word: 6, type: uint32}
    sample_count: {word: 8}
    first_sample: {word: 9, type: uint32}
    total_samples: {word: 11, type: uint32}
points:
  voltage_a: {name: Voltage A, source: result.0.float32, unit: V, precision: 1, register: 0}
  voltage_b: {name: Voltage B, source: result.2.float32, unit: V, precision: 1, register: 2}
  voltage_c: {name: Voltage C, source: result.4.float32, unit: V, precision: 1, register: 4}
  current_a: {name: Current A, source: result.6.float32, unit: A, precision: 1, register: 6}
  current_b: {name: Current B, source: result.8.float32, unit: A, precision: 1, register: 8}
  current_c: {name: Current C, source: result.10.float32, unit: A, precision: 1, register: 10}
  frequency: {name: Frequency, source: result.12.float32, unit: Hz, precision: 3, register: 12}
  active_power: {name: Active power, source: result.14.int32, scale: 0.001, unit: kW, precision: 2, register: 14}
  reactive_power: {name: Reactive power, source: result.16.int32, unit: var, register: 16}
  power_factor: {name: Power factor, source: result.18.int16, scale: 0.001, register: 18}
  thd_a: {name: Voltage THD A, source: result.19.uint16, scale: 0.01, unit: "%", register: 20}
  thd_b: {name: Voltage THD B, source: result.20.uint16, scale: 0.01, unit: "%", register: 22}
  thd_c: {name: Voltage THD C, source: result.21.uint16, scale: 0.01, unit: "%", register: 24}
  sags: {name: Sags, source: result.22.uint32, type: uint32, register: 26}
  swells: {name: Swells, source: result.24.uint32, type: uint32, register: 28}

  # These do not depend on the invented structures.
  supply: {name: Supply voltage, source: selftest.8, scale: 0.001, unit: V, register: 100}
  board_temperature: {name: Board temperature, source: selftest.9, register: 102}
  clock_drift: {name: Clock drift, source: clock_drift, register: 104}
  firmware: {name: Version, source: version, type: string, length: 32, register: 106}

  event_count: {name: Events, source: events.count, type: uint32, register: 200}
  last_event: {name: Last event, source: events.last.event_type, type: string, length: 16, register: 210}
  last_event_id: {name: Last event's id, source: events.last.event_id, type: uint32, register: 220}
  last_event_duration: {name: Last event's duration, source: events.last.duration, unit: s, register: 222}
