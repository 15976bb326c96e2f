"""Reads the passwords, tokens and certificates that a site names.

This package may import `bridge.config.settings` and `bridge.model`.
"""
