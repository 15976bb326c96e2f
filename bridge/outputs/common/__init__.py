"""What several outputs share: sockets, TLS, the client of a broker, and slicing long work.

It may import the core's host, config and the model, and no output.
"""
