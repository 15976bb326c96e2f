"""Checks the `states` of a point."""

from typing import TYPE_CHECKING

from bridge.config.parsing import scalars
from bridge.config.parsing.diagnostics import quoted
from bridge.config.parsing.nodes import Mapping
from bridge.config.states import States
from bridge.model import Kind

if TYPE_CHECKING:
    from bridge.config.planning.points import Draft

MAX_STATES = 256


def plan_states(draft: "Draft") -> States | None:
    """Return the point's states, or None if it has none. Mistakes go to the draft's report."""
    given = draft.settings.states
    if not given:
        return None
    if draft.kind is Kind.TEXT:
        draft.error("states", "states is for numbers and booleans, and this point is text")
        return None
    if len(given) > MAX_STATES:
        draft.error("states", f"a point can have {MAX_STATES} states at most")
        return None
    if draft.settings.deadband:
        draft.error("deadband", "a deadband could hide a change of state; set it to 0")
    if draft.kind is Kind.BOOLEAN and not given.keys() <= {0, 1}:
        draft.error("states", "this point is boolean, so its states are 0 and 1")
    _check_numbers_differ(draft)
    states = States({number: given[number].strip() for number in sorted(given)})
    for number, name in states.names.items():
        if fault := _name_fault(states, number, name):
            draft.error("states", f"states: {fault}")
    return states


def _check_numbers_differ(draft: "Draft") -> None:
    """YAML takes `1` and `0x01` for two keys, and one of the two names would be lost."""
    node = draft.block.given("states")
    if isinstance(node, Mapping):
        numbers = {scalars.resolve(key) for key in node.items}
        if len(numbers) < len(node.items):
            draft.error("states", "states: a number is given twice")


def _name_fault(states: States, number: int, name: str) -> str | None:
    """A name is also a command, so it must stand for its own number and nothing else."""
    if not name:
        return f"{number} has no name"
    if not name.isprintable():
        return f"the name of {number} must be one line of printable text"
    if states.number_of(name) != number:
        return f"{states.number_of(name)} and {number} have the same name, {quoted(name)}"
    meaning = scalars.resolve(name.lower())
    if not isinstance(meaning, str) and meaning != number:
        return f"the name {quoted(name)} would be taken for a value other than {number}"
    return None
