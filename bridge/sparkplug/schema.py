"""The protobuf messages of a payload, with the field numbers of the specification's chapter 6.

The schema is built when this module loads, so the project needs no protobuf compiler. It leaves
out what Fieldbridge does not read, such as data sets, and protobuf passes over those fields.

No message here contains itself. A template is taken as bytes and parsed in a step of its own, so
the reader decides how deep it goes. Text is taken as bytes too, because it may not be UTF-8.
"""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

__all__ = ["VALUE", "DecodeError", "Outline", "Payload", "Template"]

VALUE = "value"
"""The name of the choice among the fields whose names end in `_value`."""

_Field = descriptor_pb2.FieldDescriptorProto
_PACKAGE = "fieldbridge.sparkplug"

# Each field has a name, a number and a type. A type in square brackets is repeated.
_MESSAGES = {
    "PropertyValue": (
        ("type", 1, "uint32"),
        ("is_null", 2, "bool"),
        ("int_value", 3, "uint32"),
        ("long_value", 4, "uint64"),
        ("float_value", 5, "float"),
        ("double_value", 6, "double"),
        ("boolean_value", 7, "bool"),
        ("string_value", 8, "bytes"),
    ),
    "PropertySet": (("keys", 1, "[bytes]"), ("values", 2, "[PropertyValue]")),
    "Metric": (
        ("name", 1, "bytes"),
        ("alias", 2, "uint64"),
        ("timestamp", 3, "uint64"),
        ("datatype", 4, "uint32"),
        ("is_historical", 5, "bool"),
        ("is_transient", 6, "bool"),
        ("is_null", 7, "bool"),
        ("properties", 9, "PropertySet"),
        ("int_value", 10, "uint32"),
        ("long_value", 11, "uint64"),
        ("float_value", 12, "float"),
        ("double_value", 13, "double"),
        ("boolean_value", 14, "bool"),
        ("string_value", 15, "bytes"),
        ("template_value", 18, "bytes"),
    ),
    "Template": (("metrics", 2, "[Metric]"), ("is_definition", 5, "bool")),
    "Payload": (("timestamp", 1, "uint64"), ("metrics", 2, "[Metric]"), ("seq", 3, "uint64")),
    # A payload or a template whose metrics are left unparsed, so that they are cheap to count.
    "Outline": (("metrics", 2, "[bytes]"),),
}


def _describe() -> descriptor_pb2.FileDescriptorProto:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package=_PACKAGE)
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for name, number, written_type in fields:
            field = message.field.add(name=name, number=number, label=_Field.LABEL_OPTIONAL)
            type_name = written_type.strip("[]")
            if type_name != written_type:
                field.label = _Field.LABEL_REPEATED
            if type_name in _MESSAGES:
                field.type = _Field.TYPE_MESSAGE
                field.type_name = f".{_PACKAGE}.{type_name}"
            else:
                field.type = _Field.Type.Value(f"TYPE_{type_name.upper()}")
            if name.endswith("_value"):
                if not message.oneof_decl:
                    message.oneof_decl.add(name=VALUE)
                field.oneof_index = 0
    return file


_pool = descriptor_pool.DescriptorPool()
_pool.AddSerializedFile(_describe().SerializeToString())


def _message_class(name: str) -> Any:
    return message_factory.GetMessageClass(_pool.FindMessageTypeByName(f"{_PACKAGE}.{name}"))


Payload = _message_class("Payload")
Template = _message_class("Template")
Outline = _message_class("Outline")
