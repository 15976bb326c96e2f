"""The commands under `fieldbridge tokenbus`, the scan, and the decoders for `trace` and `replay`.

This package may import `protocol`, `driver` and the adapter's top modules, but not its simulator.
"""
