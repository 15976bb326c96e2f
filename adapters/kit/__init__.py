"""What drivers share. `adapters.kit.testing` has the test bench and the contract tests."""

from adapters.kit.adapter import Driver, SerialAdapter
from adapters.kit.clock import run_precise, run_virtual
from adapters.kit.errors import EchoError, LineError, OtherMaster, PortError, TooLate
from adapters.kit.fields import FIELDS, Field
from adapters.kit.hearing import Symptom
from adapters.kit.line import Line
from adapters.kit.listening import listen_first
from adapters.kit.port import LineSettings, Parity, PortKind, port_kind, port_latency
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
    "OtherMaster",
    "Parity",
    "PortError",
    "PortKind",
    "Scheduler",
    "SerialAdapter",
    "Simulator",
    "Symptom",
    "TooLate",
    "Wire",
    "duplicate_addresses",
    "listen_first",
    "open_line",
    "overload",
    "port_kind",
    "port_latency",
    "run_precise",
    "run_virtual",
]
