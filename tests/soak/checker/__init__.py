"""Compares what the bridge said with what the simulated devices did."""
