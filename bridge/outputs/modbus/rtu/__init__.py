"""Modbus RTU, on serial ports and over TCP.

`framing`, `echo` and `counters` have no I/O. `slave` decides what is answered and when.
`serial_line` and `connection` carry its bytes. Only `serial_port` may import pyserial.
"""
