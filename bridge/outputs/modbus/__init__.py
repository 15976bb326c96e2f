"""The Modbus TCP slave."""
