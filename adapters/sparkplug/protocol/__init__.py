"""What a hub knows of an edge node: its metrics and its clock. Nothing here does I/O."""
