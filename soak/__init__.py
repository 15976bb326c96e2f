"""The fault campaign: `python -m soak`. docs/faults.md describes it."""
