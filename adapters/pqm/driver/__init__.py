"""The running host of a meter: its polls, its clock, and the way of its queues to disk.

`master` makes one exchange, `driver` polls, and `queues` drains the events and waveforms. This
package imports the protocol, the settings, the sources and the metrics.
"""
