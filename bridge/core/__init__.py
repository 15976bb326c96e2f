"""The running core, which `core` assembles.

`points` is the point table, `writes` the write path, and `processes` runs the adapters. `storage`,
`events` and `history` keep what outlives a restart. Outputs see all of it through `output_host`.
This package may import `bridge.config` and `bridge.model`.
"""
