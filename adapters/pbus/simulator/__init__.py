"""Simulated PBUS+ nodes.

Of the adapter they import only the settings, so that they cannot share a mistake with the codec.
"""
