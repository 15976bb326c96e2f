"""A whole running bridge: start and stop, reloads, supervised outputs, logs and the control socket.

It may import the output contract, the core, config and the model. It names no output.
"""
