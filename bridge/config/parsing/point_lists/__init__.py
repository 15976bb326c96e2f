"""Point lists: the points of a device as a spreadsheet, one row a point.

`reader` is the way in. `csv_file` and `xlsx_file` give a `Sheet`, `columns` finds what its columns
mean, and `rows` turns it into the tree that the same points would have in YAML. This package may
import the rest of `bridge.config.parsing`, and `bridge.config.settings`.
"""
