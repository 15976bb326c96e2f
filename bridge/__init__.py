"""The Fieldbridge core. Only `bridge.model` is public; see docs/writing-an-adapter.md."""
