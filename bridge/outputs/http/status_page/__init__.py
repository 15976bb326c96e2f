"""The status page. Its paths under /page/ are internal, and change with its scripts."""
