"""The register map: its file formats, and what has changed between two maps or sites.

This package may import the rest of `bridge.cli` and every layer below it.
"""
