"""The state directory: what outlives a restart, and the proof that none of it has been lost.

- `async_store` is the way in for the event loop. It runs calls on a `state_file` in a thread.
- `store` keeps the state in memory as `rows`, and writes the `database` and the `witness`.
- `reader`, `write_ahead_log` and `loss` examine the files at a start. `directory` locks them.
- `totals` keeps totals from falling, and `total_records` is what it stores about each.
- `backup` and `edits` serve the command `fieldbridge state`.

This package may import `bridge.core.points`, `bridge.core.metrics`, `bridge.config` and
`bridge.model`.
"""
