"""Recorded traffic: its file, and the way from bytes back to frames and readings."""
