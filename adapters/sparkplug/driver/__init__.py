"""Follows the edge nodes through the broker, reports their values and sends them commands."""
