"""Site file + profiles + point lists -> one validated, frozen plan."""
