"""The modem builds for the ATmega328P, without a warning, and fits."""

import subprocess
from pathlib import Path

from tests.support.peers import need

FIRMWARE = Path(__file__).parents[4] / "adapters/tokenbus/firmware"
FLASH_BYTES = 32768 - 2048  # less the largest Arduino bootloader
RAM_BYTES = 2048 - 512  # less room for the stack


def make(folder, *settings):
    tools = [f"AVR_CC={need('avr-gcc')}", f"AVR_OBJCOPY={need('avr-objcopy')}"]
    command = [need("make"), "-C", FIRMWARE, f"BUILD={folder}", *tools, *settings]
    return subprocess.run(command, capture_output=True, text=True)


def build(folder, *settings):
    result = make(folder, *settings)
    assert result.returncode == 0, result.stderr
    assert "-Werror" in result.stdout
    return (folder / "modem.hex").read_text()


def test_the_hex_holds_the_whole_program_and_fits(tmp_path):
    records = [bytes.fromhex(line[1:]) for line in build(tmp_path).split()]
    sizes = subprocess.check_output([need("avr-size"), tmp_path / "modem.elf"], text=True)
    text, data, bss = map(int, sizes.splitlines()[1].split()[:3])

    assert sum(record[0] for record in records if record[3] == 0) == text + data
    assert 0 < text + data <= FLASH_BYTES
    assert data + bss <= RAM_BYTES


def test_another_crystal_rebuilds_the_hex(tmp_path):
    assert build(tmp_path) != build(tmp_path, "F_CPU=14745600")


def test_a_crystal_that_cannot_make_the_baud_rate_is_refused(tmp_path):
    result = make(tmp_path, "F_CPU=8000000")
    assert result.returncode != 0
    assert "misses 115200 baud" in result.stderr
