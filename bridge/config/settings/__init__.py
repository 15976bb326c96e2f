"""The keys of a site file that belong to the core."""
