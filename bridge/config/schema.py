"""The JSON Schema of a site file, for editors. `check` knows more than it can say."""

from typing import Any

import msgspec
import msgspec.inspect as types

from bridge.config import registry
from bridge.config.parsing import notation
from bridge.config.planning.output_blocks import site_settings_type
from bridge.config.settings.point import PointSettings
from bridge.config.settings.point_list import PointListSettings
from bridge.config.settings.site import FORMAT_VERSION, DeviceKeys
from bridge.config.settings.types import Key, PointKey
from bridge.model import Adapter

Schema = dict[str, Any]

_VARIABLE = {"type": "string", "pattern": r"\$\{"}
_RANGE_AS_TEXT = {"type": "string", "pattern": "[0-9]"}


def site_schema() -> Schema:
    site = _of(site_settings_type())
    buses = [_bus(protocol, adapter) for protocol, adapter in registry.adapters().items()]
    site["properties"] |= {
        "version": {"const": FORMAT_VERSION},
        "buses": _named(Key, {"oneOf": buses}) | {"minProperties": 1},
    }
    return site | {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Fieldbridge site file",
        "required": ["version", "buses"],
        "$defs": {"point": _point()},
    }


def _point() -> Schema:
    point = _of(PointSettings)
    keys = point["properties"]
    keys["range_raw"] = keys["range_value"] = keys["valid"]
    plc_types = [name.upper() for name in notation.PLC_TYPES]
    for key, words in (("type", plc_types), ("writable", ["R", "RO", "RW", "R/W"])):
        keys[key] = {"anyOf": [keys[key], {"enum": words}]}
    return point


def _bus(protocol: str, adapter: Adapter[Any, Any]) -> Schema:
    device: Schema = _of(adapter.device_settings) | {"required": []}  # a profile may give any key
    device["properties"] |= _of(DeviceKeys)["properties"] | {
        "profile": {"type": "string", "description": "A shipped profile, or a path."},
        "point_list": {"anyOf": [_of(PointListSettings), {"type": "string"}]},
        "points": {"anyOf": [_named(PointKey, {"$ref": "#/$defs/point"}), {"type": "string"}]},
    }
    bus = _of(adapter.bus_settings)
    bus["properties"] |= {
        "protocol": {"enum": [protocol, protocol.upper()]},
        "devices": _named(Key, device),
    }
    return bus | {"title": protocol, "required": ["protocol", *bus["required"]]}


def _named(key: type[Key], value: Schema) -> Schema:
    return {"type": ["object", "null"], "propertyNames": key.SCHEMA, "additionalProperties": value}


def _of(cls: type[msgspec.Struct]) -> Schema:
    return _schema(types.type_info(cls))


def _schema(info: types.Type) -> Schema:
    # msgspec's own generator cannot describe values that are parsed from text, or variables.
    match info:
        case types.Metadata():
            return _schema(info.type) | (info.extra_json_schema or {})
        case types.StructType():
            return {
                "type": ["object", "null"],
                "properties": {field.encode_name: _field(field) for field in info.fields},
                "required": [field.encode_name for field in info.fields if field.required],
                "additionalProperties": False,
            }
        case types.UnionType():
            return {"anyOf": [_schema(each) for each in info.types]}
        case types.NoneType():
            return {"type": "null"}
        case types.DictType():
            return {"type": "object", "additionalProperties": _schema(info.value_type)}
        case types.TupleType():
            size = len(info.item_types)
            items = [_schema(each) for each in info.item_types]
            array = {"type": "array", "prefixItems": items, "minItems": size, "maxItems": size}
            is_range = all(isinstance(each, types.FloatType) for each in info.item_types)
            return {"anyOf": [array, _RANGE_AS_TEXT]} if is_range else array
        case types.CollectionType():
            bounds = _given(minItems=info.min_length, maxItems=info.max_length)
            return {"type": "array", "items": _schema(info.item_type)} | bounds
    return {"anyOf": [_scalar(info), _VARIABLE]}


def _field(field: types.Field) -> Schema:
    plain = isinstance(field.default, bool | int | str)
    return _schema(field.type) | ({"default": field.default} if plain else {})


def _scalar(info: types.Type) -> Schema:
    match info:
        case types.BoolType():
            return {"enum": [True, False, "yes", "no", "on", "off"]}
        case types.IntType() | types.FloatType():
            kind = "integer" if isinstance(info, types.IntType) else "number"
            return _given(type=kind, minimum=info.ge, exclusiveMinimum=info.gt, maximum=info.le)
        case types.LiteralType():
            return {"enum": list(info.values)}
        case types.EnumType():
            return {"enum": [member.value for member in info.cls]}
        case types.CustomType() | types.DataclassType() if hasattr(info.cls, "SCHEMA"):
            return dict(info.cls.SCHEMA)
    # Text needs no quotes, so an editor may take it for a number.
    return _given(type=["string", "number"], maxLength=getattr(info, "max_length", None))


def _given(**keys: Any) -> Schema:
    return {key: value for key, value in keys.items() if value is not None}
