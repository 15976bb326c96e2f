"""Every command can explain itself, and a missing argument gets a message."""

import pytest
import typer
from typer.testing import CliRunner

from bridge.cli.app import build


def all_commands(command, words=()):
    yield words, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from all_commands(inner, (*words, name))


COMMANDS = dict(all_commands(typer.main.get_command(build(None))))


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_a_command_has_its_help(words):
    result = CliRunner().invoke(build(None), [*words, "--help"])

    assert result.exit_code == 0, result.exception
    assert "Usage" in result.output
    assert "<bool>" not in result.output


@pytest.mark.parametrize("name", ["run", "check", "map", "read", "write", "scan"])
def test_a_missing_argument_is_a_usage_error(name):
    result = CliRunner().invoke(build(name), [name])

    assert result.exit_code == 2, result.exception
    assert "Missing argument" in result.output
