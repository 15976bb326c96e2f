"""The files in the state directory, how their damage is found, and the guard on totals."""
