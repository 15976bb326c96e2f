"""A bench and two sets of contract tests for an adapter. These names are public.

This package imports the rest of the kit, `bridge.model` and pytest. Only tests import it.
"""

from adapters.kit.testing.bench import Bench, Result
from adapters.kit.testing.contract import AdapterContract
from adapters.kit.testing.line_contract import LineContract
from adapters.kit.testing.recorder import Reading, Recorder

__all__ = ["AdapterContract", "Bench", "LineContract", "Reading", "Recorder", "Result"]
