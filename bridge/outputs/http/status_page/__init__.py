"""The status page: its files in `static/`, and the answers that its scripts ask for.

The paths under /page/ are internal, and change with the scripts. This package may import the rest
of the HTTP output.
"""
