"""Finds the history file that a command means."""

import os
from pathlib import Path

from bridge.cli.console import remark
from bridge.config.plan import Plan
from bridge.core.core import state_directory
from bridge.core.history.database import history_file, is_being_recorded
from bridge.model import UserError

HOW_TO_TURN_ON = "Add the line `history: {keep: 35d}` to it, and restart or reload the bridge"


def find_history(plan: Plan, simulated: bool | None) -> Path:
    """Unless the kind is given, that of a running bridge comes first, and then the real plant's.

    The file need not exist. Raises `UserError` if it does not and the site keeps no history.
    """
    real = history_file(state_directory(plan, simulated=False))
    simulation = history_file(state_directory(plan, simulated=True))
    if simulated is None:
        if is_being_recorded(real) or is_being_recorded(simulation):
            simulated = not is_being_recorded(real)
        else:
            simulated = os.path.exists(simulation) and not os.path.exists(real.parent)
    if simulated:
        remark("This is the history of a simulated bridge: no real device took part.")
    path = simulation if simulated else real
    if "history" not in plan.outputs and not os.path.exists(path):
        raise UserError(f"{plan.path} keeps no history. {HOW_TO_TURN_ON}")
    return path
