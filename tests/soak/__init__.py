"""The fault campaign: `python -m tests.soak`. docs/faults.md describes it."""
