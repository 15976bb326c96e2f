"""The Modbus slave, over TCP, TLS and RTU.

`server` opens the ports. `tcp_connection` and the package `rtu` find requests in the bytes, and
pass them to `request_handler`, which reads the `register_image` and the `health_unit`, and leaves
writes to `write_handler`. The package reaches the core only through the `OutputHost`, and imports
no other output.
"""
