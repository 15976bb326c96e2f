"""How the point table is served. No output knows another, or any protocol of a bus."""
