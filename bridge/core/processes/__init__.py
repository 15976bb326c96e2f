"""The processes in which the adapters and the simulators run, and the core's end of each.

- `subprocess_supervisor` has `launcher` start a process, watches it and starts it again.
- `bus_supervisor` and `simulation` are the core's ends for an adapter and for a simulator.
- `worker` is the program that runs in the process, and `worker_config` is what it is told to do.
- `ipc` carries the messages between the two.

The core's ends may import the rest of the core. `worker`, `worker_config`, `ipc` and `linux` import
only `bridge.model`, because each process pays for what they import.
"""
