"""How each kind of fault is injected, and taken away again.

An injection is a context manager, which raises `OSError` if its target is not there.
"""
