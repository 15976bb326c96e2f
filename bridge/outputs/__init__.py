"""The outputs, which serve the point table to the world. Each is a plug-in.

`plugin.py` has the contract, and `common/` has what several outputs share. An output sees the core
only through its `OutputHost`, and never imports another output.
"""
