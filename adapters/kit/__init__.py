"""What drivers share. `adapters.kit.testing` has the test bench and the contract tests."""

from adapters.kit.adapter import Driver, SerialAdapter
from adapters.kit.clock import run_precise, run_virtual
from adapters.kit.errors import EchoError, LineError, PortError, TooLate
from adapters.kit.fields import FIELDS, Field
from adapters.kit.line import Line
from adapters.kit.port import LineSettings, Parity, PortKind, port_kind
from adapters.kit.review import duplicate_addresses, overload
from adapters.kit.scheduler import Job, Scheduler
from adapters.kit.serial_port import open_line
from adapters.kit.simulator import Simulator
from adapters.kit.wire import Burst, Wire

__all__ = [
    "FIELDS",
    "Burst",
    "Driver",
    "EchoError",
    "Field",
    "Job",
    "Line",
    "LineError",
    "LineSettings",
    "Parity",
    "PortError",
    "PortKind",
    "Scheduler",
    "SerialAdapter",
    "Simulator",
    "TooLate",
    "Wire",
    "duplicate_addresses",
    "open_line",
    "overload",
    "port_kind",
    "run_precise",
    "run_virtual",
]
