"""Point lists: the `points` of a device as a spreadsheet, one row a point."""
