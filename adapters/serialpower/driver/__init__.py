"""What runs on an open line: the master, the node and the listener.

It may import the protocol, the adapter's top modules, the kit and the model, and never the tools
or the simulator.
"""
