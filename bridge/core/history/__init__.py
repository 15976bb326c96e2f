"""The history: every point's past, in an SQLite file of its own.

    recorder --> store --> writer --> journal --> chunks --> reader --> periods --> rows
    (an output)  (thread)                `--> back_fill --> an output's broker

`database` describes the file. The recorder is the output `bridge.outputs.history`. This package
lies below the outputs because several of them read what it holds, each through its `OutputHost`.
It may import the rest of the core, `bridge.config` and `bridge.model`.
"""
