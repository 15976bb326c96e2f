"""Edge nodes to try a hub's site on: a server that plays both them and their broker."""
