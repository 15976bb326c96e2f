"""The point table, in which readings become values with qualities, and the views of it.

It may import config and the model. It knows nothing of processes, writes or the disk.
"""
