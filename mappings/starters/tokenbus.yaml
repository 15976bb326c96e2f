# Fill in the mode. It is base_station to take the laptop's place at the original base.
# With the radio modem, it is listen beside that base, or master in its place.
mode:
devices:
  station1:  # Choose a short key for each station.
    address: 1  # From 1 to 16.
    unit_id: 1  # The SCADA asks for this Modbus unit.
    # Fill in how the meter's inputs are scaled, in V and A. Every value depends on them.
    rated_voltage:
    max_current:
    # voltage_band: [207, 253]  # Leaving it raises an event.
    profile: tokenbus/station  # `fieldbridge profiles tokenbus/station` prints its points.
