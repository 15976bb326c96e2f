"""What `fieldbridge doctor` tries, and its bundle for a bug report.

`host` looks at the disk and the clock. `connections` tries the ports, listeners and brokers, and
`running` asks a bridge that has them open. Nothing here sends on a bus. This package may import
the rest of `bridge.cli` and every layer below it.
"""
