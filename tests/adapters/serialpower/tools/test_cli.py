from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from adapters.serialpower.tools.basic_symbols import MAX_FILE_BYTES, Program, SymbolError
from adapters.serialpower.tools.cli import app
from bridge.model import UserError

SOURCE = Path(__file__).with_name("node.bas").read_text("utf-8")
BLOCK = """\
ids:
  available_time_slot: 250
  roam_sending_process: 251
  register_sending_process: 252
  unregister_sending_process: 253
  roam_plug_and_play: 254
  flash_led: 249
# Other ID symbols, for from.<id> and to.<id> sources:
#   11 IDthermometer
"""


@pytest.fixture
def ids(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*sources):
        names = [f"{number}.bas" for number in range(len(sources))]
        for name, source in zip(names, sources, strict=True):
            Path(name).write_bytes(source.encode() if isinstance(source, str) else source)
        return CliRunner().invoke(app, ["ids", *names], catch_exceptions=False).output

    return run


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_it_prints_the_block_however_the_file_was_saved(ids, encoding, newline):
    assert ids(SOURCE.replace("\n", newline).encode(encoding)) == BLOCK


def test_pasted_spaces_and_apostrophes_are_understood(ids):
    assert ids(SOURCE.replace(" ", "\u00a0").replace("'", "\u2019")) == BLOCK


def test_several_files_fill_each_others_gaps(ids):
    node = SOURCE.replace("SYMBOL IDflashLEDmasterNode", "'")
    assert "  # flash_led: no IDflashLEDmasterNode\n" in ids(node)
    assert ids(node, "symbol ID_FLASH_LED_MASTER_NODE = 249") == BLOCK


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("256", "0.bas:9: IDavailableTimeSlot is 256, and an ID is one byte"),
        ("b3", "0.bas:9: IDavailableTimeSlot needs 'b3', which is no constant"),
        ("25O", "needs '25O'"),
        ("2 50", "expected numbers or symbols"),
        ("", "expected numbers or symbols"),
        ("1 / 0", "divides by zero"),
        ("1 - 2", "leaves the range"),
        ("IDavailableTimeSlot", "is defined by itself"),
        ("251", "0.bas:10: idroamsendingprocess is 251, and so is IDavailableTimeSlot at 0.bas:9"),
        (
            "250\n#else\nsymbol IDavailableTimeSlot = 9",
            "0.bas:11: .* is 9 here, but 250 at 0.bas:9",
        ),
    ],
)
def test_a_wrong_value_is_refused_with_its_line(ids, value, message):
    with pytest.raises(SymbolError, match=message):
        ids(SOURCE.replace("= 250", f"= {value}"))


def test_files_that_disagree_lack_ids_or_are_no_programs_are_refused(ids):
    with pytest.raises(SymbolError, match=r"1.bas:1: .* is 9 here, but 250 at 0.bas:9"):
        ids(SOURCE, "symbol IDavailableTimeSlot = 9")
    with pytest.raises(SymbolError, match="no SYMBOL line for IDavailableTimeSlot, IDroam"):
        ids(bytes(range(256)))
    with pytest.raises(UserError, match="larger than 1 MiB"):
        ids(b" " * (MAX_FILE_BYTES + 1))


def test_arithmetic_goes_from_left_to_right():
    assert Program(b'#define base "A"\nsymbol x = base + 1 * 2', "f").value("x") == 132


def test_a_long_chain_of_symbols_is_refused():
    chain = "".join(f"symbol s{n} = s{n + 1}\n" for n in range(5000))
    with pytest.raises(SymbolError, match="50 symbols deep"):
        Program(chain.encode(), "f").value("s0")


_WORDS = ["symbol a = ", "symbol b = ", "a", "b", "1", "$", "%", '"', "+", "/", ":", "\n", "İ", "٣"]


@given(st.lists(st.sampled_from(_WORDS)).map("".join).map(str.encode) | st.binary())
def test_any_file_gives_numbers_or_the_parsers_own_error(data):
    program = Program(data, "f")
    for name in program.definitions:
        try:
            outcome = program.value(name)
        except SymbolError as error:
            outcome = str(error)
        assert outcome.startswith("f:") if isinstance(outcome, str) else outcome >= 0
