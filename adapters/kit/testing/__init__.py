"""For the tests of an adapter. The contracts need pytest."""

from adapters.kit.testing.bench import Bench, Result
from adapters.kit.testing.contract import AdapterContract
from adapters.kit.testing.line_contract import LineContract
from adapters.kit.testing.recorder import Reading, Recorder

__all__ = ["AdapterContract", "Bench", "LineContract", "Reading", "Recorder", "Result"]
