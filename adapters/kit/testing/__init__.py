"""For the tests of an adapter. `AdapterContract` needs pytest."""

from adapters.kit.testing.bench import Bench, Result
from adapters.kit.testing.contract import AdapterContract
from adapters.kit.testing.recorder import Reading, Recorder

__all__ = ["AdapterContract", "Bench", "Reading", "Recorder", "Result"]
