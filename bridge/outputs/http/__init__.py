"""The HTTP port: metrics, probes and points. Nothing here changes anything."""
