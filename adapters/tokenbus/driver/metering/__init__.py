"""The stations' counters, turned into voltage, power and stored energy totals.

Nothing here touches the line. This package may import `protocol`, the adapter's settings and
sources, and `driver.saved_time`.
"""
