"""Coverage-guided fuzzing of every parser, outside CI: `make fuzz`."""
