"""Run by the Python of .ci/peers/grafana-sdk.sh. Prints what the SDK's models do not allow.

Standard input is a JSON list of pairs: `Dashboard` or `Rule`, and a document. The SDK's own
`from_json` checks nothing, and skips what it does not know. So each document is read into the
models, every value is held against its annotation, and no key may be lost on the way back.
"""

import enum
import json
import sys
import typing

from grafana_foundation_sdk.cog import encoder, plugins, runtime
from grafana_foundation_sdk.models import alerting, dashboard


def wrong_types(value, path, wanted=object):
    if not _fits(value, wanted):
        yield f"{path}: {value!r} is not {wanted}"
    elif isinstance(value, runtime.UnknownDataquery):
        yield f"{path}: a query of no known kind"
    elif isinstance(value, list | dict):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from wrong_types(each, f"{path}.{key}")
    elif hasattr(value, "to_json"):
        for name, hint in typing.get_type_hints(type(value)).items():
            yield from wrong_types(getattr(value, name), f"{path}.{name}", hint)


def _fits(value, wanted):
    origin, parts = typing.get_origin(wanted), typing.get_args(wanted)
    if origin is typing.Union:
        return any(_fits(value, part) for part in parts)
    if origin is typing.Literal:
        return value in parts
    if origin is list:
        return isinstance(value, list) and all(_fits(each, parts[0]) for each in value)
    if origin is dict:
        return isinstance(value, dict) and all(_fits(each, parts[1]) for each in value.values())
    if isinstance(value, dict) and hasattr(wanted, "from_json"):  # the SDK left it unread
        model = wanted.from_json(value)
        return not any(wrong_types(model, "")) and value.keys() <= model.to_json().keys()
    if issubclass(wanted, enum.Enum):
        return value in list(wanted)
    return isinstance(value, int | float if wanted is float else wanted)


def lost(given, kept, path):
    if isinstance(given, dict):
        for key, each in given.items():
            if key in kept:
                yield from lost(each, kept[key], f"{path}.{key}")
            else:
                yield f"{path}.{key}: an unknown key"
    elif isinstance(given, list):
        for place, pair in enumerate(zip(given, kept, strict=True)):
            yield from lost(*pair, f"{path}.{place}")
    elif given != kept:
        yield f"{path}: {given!r} became {kept!r}"


def main():
    plugins.register_default_plugins()
    for kind, document in json.load(sys.stdin):
        model = {"Dashboard": dashboard.Dashboard, "Rule": alerting.Rule}[kind].from_json(document)
        kept = json.loads(encoder.JSONEncoder().encode(model))
        for problem in (*wrong_types(model, kind), *lost(document, kept, kind)):
            print(problem)


if __name__ == "__main__":
    main()
