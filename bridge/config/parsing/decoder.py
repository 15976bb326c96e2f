"""Decodes a tree into typed settings, key by key, so that one mistake does not hide the next."""

import functools
from collections.abc import Collection, Iterable, Iterator
from enum import Enum
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

import msgspec

from bridge.config.parsing import hints, notation, scalars
from bridge.config.parsing.diagnostics import Report, quoted
from bridge.config.parsing.encoding import valid_unicode
from bridge.config.parsing.nodes import Mapping, Node, Scalar, Sequence, is_null
from bridge.config.parsing.numbers import plain_number, range_ends
from bridge.model import Duration

S = TypeVar("S", bound=msgspec.Struct)

_BAD: Any = object()
"""This stands in for a value whose mistake has been reported."""
_SIMPLE = (str, int, float, bool)
_MOST_KNOWN = 10_000


class _Shape(NamedTuple):
    """A type annotation, taken apart."""

    full: Any
    bare: Any
    """The type without `Annotated` and `| None`."""
    metas: tuple[Any, ...]


class _Field(NamedTuple):
    attribute: str
    shape: _Shape
    required: bool
    known: dict[tuple[str, bool], Any]
    """What plain texts have meant before. A large site repeats the same few thousand."""


def _shape(annotation: Any) -> _Shape:
    bare = annotation
    metas = []
    while True:
        if get_origin(bare) is Annotated:
            bare, *more = get_args(bare)
            metas += more
        elif get_origin(bare) in (Union, UnionType) and len(_not_none(bare)) == 1:
            bare = _not_none(bare)[0]
        else:
            return _Shape(annotation, bare, tuple(metas))


def _not_none(union: Any) -> list[Any]:
    return [each for each in get_args(union) if each is not NoneType]


@functools.cache
def _fields(cls: type[msgspec.Struct]) -> dict[str, _Field]:
    return {
        field.encode_name: _Field(field.name, _shape(field.type), field.required, {})
        for field in msgspec.structs.fields(cls)
    }


def keys_of(cls: type[msgspec.Struct]) -> Collection[str]:
    return _fields(cls).keys()


def as_mapping(node: Node, label: str, report: Report) -> Mapping | None:
    """Return the node if it is a block. A key with nothing after it counts as an empty block."""
    if isinstance(node, Mapping):
        return node
    if is_null(node):
        return Mapping(node.place, {})
    hint = hints.not_a_block(label, node)
    report.error(node.place, f"{label}: expected a block of keys and values{hint}")
    return None


def read_value(annotation: Any, node: Node, label: str, report: Report) -> Any:
    """Decode one value. If it is wrong, report that under `label` and return None."""
    value = _read(_shape(annotation), node, label, report)
    return None if value is _BAD else value


def read_struct(
    cls: type[S], block: Mapping, label: str, report: Report, others: Collection[str] | None = ()
) -> S | None:
    """Read the keys of `cls`. `others` are keys that someone else reads; None stands for any.

    A wrong value gives way to a default or a placeholder, so that the checks can go on: look at
    `report.errors` to know whether the result is sound.
    """
    fields = _fields(cls)
    values = {}
    for key, node in block.items.items():
        if key in fields:
            field = fields[key]
            known = field.known.get((node.text, node.plain)) if type(node) is Scalar else None
            if known is not None:
                values[field.attribute] = known
            elif not is_null(node) or (_is_struct(field.shape.bare) and _is_blank(node)):
                value = _read_field(field, node, key, report)
                if value is not _BAD:
                    values[field.attribute] = value
        elif others is not None and key not in others:
            hint = hints.unknown_key(key, node, [*fields, *others], report)
            report.error(node.place, f"unknown key {quoted(key)}{hint}")
    for key in _required(cls):
        name, shape, _, _ = fields[key]
        if name not in values:
            if block.given(key) is None:
                report.error(block.place, f"{label}: the key {key} is missing")
            values[name] = _placeholder(shape)
    if _required(cls) and any(value is _BAD for value in values.values()):
        return None
    try:
        return cls(**values)
    except ValueError as error:
        report.error(block.place, f"{label}: {error}")
        return None


def _read_field(field: _Field, node: Node, label: str, report: Report) -> Any:
    if not isinstance(node, Scalar):
        return _read(field.shape, node, label, report)
    value = _read(field.shape, node, label, report)
    # Such a text gets no warning, and means the same in every file and environment.
    is_simple = field.shape.bare in _SIMPLE and node.text.isascii() and "$" not in node.text
    if is_simple and value is not _BAD and len(field.known) < _MOST_KNOWN:
        field.known[node.text, node.plain] = value
    return value


@functools.cache
def _required(cls: type[msgspec.Struct]) -> list[str]:
    return [key for key, field in _fields(cls).items() if field.required]


def _is_struct(bare: Any) -> bool:
    return isinstance(bare, type) and issubclass(bare, msgspec.Struct)


def _is_blank(node: Node) -> bool:
    return isinstance(node, Scalar) and not node.text


def _placeholder(shape: _Shape) -> Any:
    """Return a stand-in for a required value that is missing or wrong."""
    if shape.bare is str:
        return ""
    if shape.bare in (int, float):
        lowest = (getattr(meta, "ge", None) for meta in shape.metas)
        return next((bound for bound in lowest if bound is not None), 1)
    return _BAD


def _read(shape: _Shape, node: Node, label: str, report: Report) -> Any:
    origin = get_origin(shape.bare)
    if isinstance(node, Scalar):
        node = _unfolded(shape, node)
    if origin in (Union, UnionType) and get_origin(get_args(shape.bare)[1]) is tuple:
        # A setting of the form `X | tuple[X, ...]` takes one value or a list.
        one, many = get_args(shape.bare)[:2]
        return _read(_shape(many if isinstance(node, Sequence) else one), node, label, report)
    if origin in (tuple, list, frozenset):
        return _read_sequence(shape, node, label, report)
    if origin is dict or _is_struct(shape.bare):
        block = as_mapping(node, label, report)
        if block is None:
            return _BAD
        if origin is dict:
            return _read_dict(shape, block, label, report)
        struct = read_struct(shape.bare, block, label, report)
        return _BAD if struct is None else struct
    try:
        if not isinstance(node, Scalar):
            raise ValueError("expected a single value, not a list or a block")
        return _read_scalar(shape, node, label, report)
    except ValueError as error:
        report.error(node.place, f"{label}: {error}")
        return _BAD


def _unfolded(shape: _Shape, node: Scalar) -> Node:
    """Turn `0-400` into a list, and `0=off; 1=on` into a block, where one is expected."""
    if shape.bare == tuple[float, float]:
        ends = range_ends(node.text, None) if "${" not in node.text else None
        if ends:
            return Sequence(node.place, [Scalar(node.place, end) for end in ends])
    elif get_origin(shape.bare) is dict and get_args(shape.bare)[0] is int:
        names = notation.numbered_names(node.text)
        if names:
            items: dict[str, Node] = {
                number: Scalar(node.place, name, plain=False) for number, name in names.items()
            }
            return Mapping(node.place, items)
    return node


def _read_scalar(shape: _Shape, node: Scalar, label: str, report: Report) -> Any:
    # Messages quote `node.text`, as it is written, and so never show what a variable holds.
    text = node.text
    if "${" in text:
        report.inputs.variables += 1
        text = scalars.substitute(text)
    if shape.bare is Path:
        return Path(node.place.file).parent / text
    if hasattr(shape.bare, "parse"):
        return _parse(shape.bare, text, node)
    # A port is a path, and the name of a file must keep its bytes, as a secret does.
    if label != "port":
        text = valid_unicode(text, label, node.place, report)
    for reading in _readings(shape, text, node, label):
        try:
            return msgspec.convert(reading, shape.full)
        except (msgspec.ValidationError, UnicodeError):
            continue
    hint = hints.wrong_value(label, node.text, _choices(shape.bare), report)
    raise ValueError(f"expected {scalars.expectation(shape.full)}; not {quoted(node.text)}{hint}")


def _parse(kind: Any, text: str, node: Scalar) -> Any:
    """Read a value whose type has a `parse` of its own."""
    try:
        return kind.parse(notation.duration(text) if kind is Duration else text)
    except ValueError as error:
        if getattr(kind, "SECRET", False):
            raise
        hint = hints.right_spelling(kind, node.text)
        raise ValueError(f"{error}; not {quoted(node.text)}{hint}") from None


def _readings(shape: _Shape, text: str, node: Scalar, label: str) -> Iterator[Any]:
    """Yield what the text could mean: first as YAML has it, and then as a plant would write it."""
    if node.is_null and NoneType in get_args(shape.full):
        yield None
    if shape.bare is str:
        yield text
        return
    if node.plain:
        yield from (scalars.resolve(text), text)
    else:
        yield from (text, scalars.resolve(text))
    if shape.bare is bool and (word := notation.boolean(text, label)) is not None:
        yield word
    elif shape.bare in (int, float) and text == node.text:
        yield scalars.resolve(plain_number(text, None))
    elif choice := notation.choice(text, _choices(shape.bare)):
        yield choice


def _choices(bare: Any) -> list[str]:
    values: Iterable[object] = ()
    if get_origin(bare) is Literal:
        values = get_args(bare)
    elif isinstance(bare, type) and issubclass(bare, Enum):
        values = (member.value for member in bare)
    return [value for value in values if isinstance(value, str)]


def _read_dict(shape: _Shape, block: Mapping, label: str, report: Report) -> Any:
    key_shape, value_shape = map(_shape, get_args(shape.bare))
    values = {}
    for text, node in block.items.items():
        key = _read(key_shape, Scalar(node.place, text), label, report)
        value = _read(value_shape, node, text, report)
        if key is not _BAD and value is not _BAD:
            values[key] = value
    return values


def _read_sequence(shape: _Shape, node: Node, label: str, report: Report) -> Any:
    container = get_origin(shape.bare)
    item_types = get_args(shape.bare)
    has_fixed_length = container is tuple and item_types[-1] is not ...
    if not isinstance(node, Sequence) or (has_fixed_length and len(node.items) != len(item_types)):
        size = f" of {len(item_types)}" if has_fixed_length else ""
        report.error(node.place, f"{label}: expected a list{size}, in square brackets")
        return _BAD
    if bound := _broken_length_bound(shape, len(node.items)):
        report.error(node.place, f"{label}: expected a list of {bound}")
        return _BAD
    if not has_fixed_length:
        item_types = item_types[:1] * len(node.items)
    items = [
        _read(_shape(item_type), item, label, report)
        for item_type, item in zip(item_types, node.items, strict=True)
    ]
    if any(item is _BAD for item in items):
        return _BAD
    return container(items)


def _broken_length_bound(shape: _Shape, length: int) -> str | None:
    for meta in shape.metas:
        least = getattr(meta, "min_length", None)
        most = getattr(meta, "max_length", None)
        if least is not None and length < least:
            return f"at least {least}"
        if most is not None and length > most:
            return f"at most {most}"
    return None
