"""Values as registers, against literal bytes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.config.plan import Registers
from bridge.outputs.modbus.codec import decode, encode


def place(kind, order="ABCD", scale=1.0, count=None):
    return Registers(0, count or int(kind[-2:]) // 16, kind, order, scale)


@pytest.mark.parametrize(
    ("kind", "order", "value", "data"),
    [
        ("float32", "ABCD", 21.6, "41AC CCCD"),
        ("float32", "CDAB", 21.6, "CCCD 41AC"),
        ("float32", "BADC", 21.6, "AC41 CDCC"),
        ("float32", "DCBA", 21.6, "CDCC AC41"),
        ("uint64", "ABCD", 0x0102030405060708, "0102 0304 0506 0708"),
        ("uint64", "CDAB", 0x0102030405060708, "0708 0506 0304 0102"),
        ("uint64", "BADC", 0x0102030405060708, "0201 0403 0605 0807"),
        ("uint64", "DCBA", 0x0102030405060708, "0807 0605 0403 0201"),
        ("float64", "ABCD", -2.5, "C004 0000 0000 0000"),
        ("int32", "CDAB", -2, "FFFE FFFF"),
        ("int16", "DCBA", -2, "FFFE"),
    ],
)
def test_reads_and_writes_share_a_word_order(kind, order, value, data):
    assert encode(place(kind, order), value) == bytes.fromhex(data)
    assert decode(place(kind, order), bytes.fromhex(data)) == value


@pytest.mark.parametrize(
    ("value", "register"), [(10.8, 108), (0.25, 3), (0.35, 4), (-0.25, -3), (1.005, 10)]
)
def test_an_integer_register_is_rounded_to_the_nearest(value, register):
    assert encode(place("int16", scale=10), value) == register.to_bytes(2, signed=True)


@pytest.mark.parametrize(
    ("kind", "too_big", "marker"),
    [
        ("float32", 1e39, "7FC00000"),
        ("int16", 32768, "8000"),
        ("uint16", -1, "FFFF"),
        ("int32", -(2**31) - 1, "80000000"),
        ("uint32", 2**32, "FFFFFFFF"),
        ("int64", 1e19, "8000000000000000"),
        ("uint64", 1e20, "FFFFFFFFFFFFFFFF"),
    ],
)
def test_no_value_and_one_that_does_not_fit_read_as_the_marker(kind, too_big, marker):
    assert encode(place(kind), None) == encode(place(kind), too_big) == bytes.fromhex(marker)


def test_a_string_is_padded_and_never_cut_short():
    text = place("string", count=2)
    assert encode(text, "°C") == b"\xc2\xb0C\0"
    assert decode(text, b"\xc2\xb0C\0") == "°C"
    assert encode(text, "12345") == encode(text, None) == bytes(4)


@given(st.integers(-(2**31) + 1, 2**31 - 1), st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"]))
def test_what_is_written_reads_back(register, order):
    scaled, plain = place("int32", order, 100), place("int32", order)
    assert encode(scaled, decode(scaled, encode(plain, register))) == encode(plain, register)
