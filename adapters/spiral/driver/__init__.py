"""What runs on an open line: channel access, polls, relay writes and listening.

It may import the protocol, the adapter's top modules, the kit and the model, and never the tools
or the simulator.
"""
