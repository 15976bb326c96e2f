"""Reads YAML files and point lists into a tree of nodes, and decodes that into typed settings.

Every node knows its file and line, and every mistake goes into a `Report`. This package may import
`bridge.config.settings` and `bridge.model`. It knows no adapter and no plan.
"""
