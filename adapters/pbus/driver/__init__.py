"""The running PBUS+ master.

`link` makes one exchange, `master` proves whose reply it was, and `driver` polls and writes. This
package imports the protocol, the settings, the sources and the metrics.
"""
