"""What the adapters of serial buses share. The names below are public, and stay compatible.

`transport` has the ports and the line, `simulation` the simulated wire, and `testing` the bench and
the contract tests. The kit imports `bridge.model`, and nothing else of the bridge or of any
adapter.
"""

from adapters.kit.adapter import Driver, SerialAdapter
from adapters.kit.binary_fields import FIELDS, Field
from adapters.kit.other_master import LISTEN_S, listen_first
from adapters.kit.scheduler import WRITES_PER_POLL, Job, Scheduler
from adapters.kit.simulation.simulated_line import Burst, Wire
from adapters.kit.simulation.simulator import Simulator
from adapters.kit.simulation.virtual_time import run_precise, run_virtual
from adapters.kit.transport.errors import EchoError, LineError, OtherMaster, PortError, TooLate
from adapters.kit.transport.line import Line
from adapters.kit.transport.port import LineSettings, Parity, PortKind, port_kind, port_latency
from adapters.kit.transport.serial_port import open_line
from adapters.kit.transport.symptoms import Symptom
from adapters.kit.user_files import as_text, read_file
from adapters.kit.validation import duplicate_addresses, overload

__all__ = [
    "FIELDS",
    "LISTEN_S",
    "WRITES_PER_POLL",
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
    "as_text",
    "duplicate_addresses",
    "listen_first",
    "open_line",
    "overload",
    "port_kind",
    "port_latency",
    "read_file",
    "run_precise",
    "run_virtual",
]
