# A three-phase station of A. Pineda's wireless token bus (1999), with a SAMES SA9604A.
# The device needs `rated_voltage` and `max_current`. Totals begin at register 0, and phases A, B
# and C at 100, 200 and 300, with the same layout. Energy is float64, to keep its last digits.
version: 1
protocol: tokenbus
points:
  active_power:
    {name: Active power, source: total.active_power, register: 0,
     precision: 0, device_class: power, state_class: measurement}
  reactive_power:
    {name: Reactive power, source: total.reactive_power, register: 2,
     precision: 0, device_class: reactive_power, state_class: measurement}
  power_factor:
    {name: Power factor, source: total.power_factor, register: 4,
     precision: 3, device_class: power_factor, state_class: measurement}
  energy_import:
    {name: Energy import, source: total.energy_import, register: 8,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  energy_export:
    {name: Energy export, source: total.energy_export, register: 12,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  reactive_energy_import:
    {name: Reactive energy import, source: total.reactive_energy_import, register: 16,
     type: float64, precision: 4, state_class: total_increasing}
  reactive_energy_export:
    {name: Reactive energy export, source: total.reactive_energy_export, register: 20,
     type: float64, precision: 4, state_class: total_increasing}

  active_power_a:
    {name: Active power A, source: a.active_power, register: 100,
     precision: 0, device_class: power, state_class: measurement}
  reactive_power_a:
    {name: Reactive power A, source: a.reactive_power, register: 102,
     precision: 0, device_class: reactive_power, state_class: measurement}
  power_factor_a:
    {name: Power factor A, source: a.power_factor, register: 104,
     precision: 3, device_class: power_factor, state_class: measurement}
  voltage_a:
    {name: Voltage A, source: a.voltage, register: 106,
     precision: 1, device_class: voltage, state_class: measurement}
  energy_import_a:
    {name: Energy import A, source: a.energy_import, register: 108,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  energy_export_a:
    {name: Energy export A, source: a.energy_export, register: 112,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  reactive_energy_import_a:
    {name: Reactive energy import A, source: a.reactive_energy_import, register: 116,
     type: float64, precision: 4, state_class: total_increasing}
  reactive_energy_export_a:
    {name: Reactive energy export A, source: a.reactive_energy_export, register: 120,
     type: float64, precision: 4, state_class: total_increasing}

  active_power_b:
    {name: Active power B, source: b.active_power, register: 200,
     precision: 0, device_class: power, state_class: measurement}
  reactive_power_b:
    {name: Reactive power B, source: b.reactive_power, register: 202,
     precision: 0, device_class: reactive_power, state_class: measurement}
  power_factor_b:
    {name: Power factor B, source: b.power_factor, register: 204,
     precision: 3, device_class: power_factor, state_class: measurement}
  voltage_b:
    {name: Voltage B, source: b.voltage, register: 206,
     precision: 1, device_class: voltage, state_class: measurement}
  energy_import_b:
    {name: Energy import B, source: b.energy_import, register: 208,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  energy_export_b:
    {name: Energy export B, source: b.energy_export, register: 212,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  reactive_energy_import_b:
    {name: Reactive energy import B, source: b.reactive_energy_import, register: 216,
     type: float64, precision: 4, state_class: total_increasing}
  reactive_energy_export_b:
    {name: Reactive energy export B, source: b.reactive_energy_export, register: 220,
     type: float64, precision: 4, state_class: total_increasing}

  active_power_c:
    {name: Active power C, source: c.active_power, register: 300,
     precision: 0, device_class: power, state_class: measurement}
  reactive_power_c:
    {name: Reactive power C, source: c.reactive_power, register: 302,
     precision: 0, device_class: reactive_power, state_class: measurement}
  power_factor_c:
    {name: Power factor C, source: c.power_factor, register: 304,
     precision: 3, device_class: power_factor, state_class: measurement}
  voltage_c:
    {name: Voltage C, source: c.voltage, register: 306,
     precision: 1, device_class: voltage, state_class: measurement}
  energy_import_c:
    {name: Energy import C, source: c.energy_import, register: 308,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  energy_export_c:
    {name: Energy export C, source: c.energy_export, register: 312,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  reactive_energy_import_c:
    {name: Reactive energy import C, source: c.reactive_energy_import, register: 316,
     type: float64, precision: 4, state_class: total_increasing}
  reactive_energy_export_c:
    {name: Reactive energy export C, source: c.reactive_energy_export, register: 320,
     type: float64, precision: 4, state_class: total_increasing}

  # These have no register here, since a site may have put points of its own at any free address.
  # Give them one in the site file, as in `energy_coverage: {register: 24}`.
  energy_coverage:
    {name: Energy coverage, source: energy_coverage, precision: 3, state_class: measurement}

  energy_import_estimate:
    {name: Energy import estimate, source: total.energy_import_estimate,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  energy_export_estimate:
    {name: Energy export estimate, source: total.energy_export_estimate,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  reactive_energy_import_estimate:
    {name: Reactive energy import estimate, source: total.reactive_energy_import_estimate,
     type: float64, precision: 4, state_class: total_increasing}
  reactive_energy_export_estimate:
    {name: Reactive energy export estimate, source: total.reactive_energy_export_estimate,
     type: float64, precision: 4, state_class: total_increasing}

  energy_import_estimate_a:
    {name: Energy import estimate A, source: a.energy_import_estimate,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  energy_export_estimate_a:
    {name: Energy export estimate A, source: a.energy_export_estimate,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  reactive_energy_import_estimate_a:
    {name: Reactive energy import estimate A, source: a.reactive_energy_import_estimate,
     type: float64, precision: 4, state_class: total_increasing}
  reactive_energy_export_estimate_a:
    {name: Reactive energy export estimate A, source: a.reactive_energy_export_estimate,
     type: float64, precision: 4, state_class: total_increasing}

  energy_import_estimate_b:
    {name: Energy import estimate B, source: b.energy_import_estimate,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  energy_export_estimate_b:
    {name: Energy export estimate B, source: b.energy_export_estimate,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  reactive_energy_import_estimate_b:
    {name: Reactive energy import estimate B, source: b.reactive_energy_import_estimate,
     type: float64, precision: 4, state_class: total_increasing}
  reactive_energy_export_estimate_b:
    {name: Reactive energy export estimate B, source: b.reactive_energy_export_estimate,
     type: float64, precision: 4, state_class: total_increasing}

  energy_import_estimate_c:
    {name: Energy import estimate C, source: c.energy_import_estimate,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  energy_export_estimate_c:
    {name: Energy export estimate C, source: c.energy_export_estimate,
     type: float64, precision: 4, device_class: energy, state_class: total_increasing}
  reactive_energy_import_estimate_c:
    {name: Reactive energy import estimate C, source: c.reactive_energy_import_estimate,
     type: float64, precision: 4, state_class: total_increasing}
  reactive_energy_export_estimate_c:
    {name: Reactive energy export estimate C, source: c.reactive_energy_export_estimate,
     type: float64, precision: 4, state_class: total_increasing}
