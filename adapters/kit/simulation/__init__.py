"""Simulated devices, the faulty wire that they hang on, and virtual time.

This package imports the kit's `transport` and `bridge.model`.
"""
