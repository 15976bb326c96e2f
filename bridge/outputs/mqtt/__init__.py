"""The MQTT output: states, commands, events and Home Assistant's discovery.

`output.py` keeps a connection, and `publisher.py` runs the folders' parts over it. It may import
`outputs.common`, the core's host, config and the model.
"""
