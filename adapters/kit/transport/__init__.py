"""Serial ports and serial servers, and the `Line` through which a driver uses them.

A line also checks the echo, learns when bytes have really left, and collects the signs of why a
device is offline. This package imports `bridge.model` and pyserial, and nothing else of the kit.
"""
