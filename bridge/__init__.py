"""The core process. Only `bridge.model` is public: it is the adapter contract."""

__version__ = "0.2.0"
