"""Profiles, and how a device's own keys override them."""

from importlib.resources import files
from pathlib import Path

from bridge.config.parsing.decoder import as_mapping, read_value
from bridge.config.parsing.diagnostics import Place, Report, quoted
from bridge.config.parsing.nodes import Mapping, Node, Scalar, is_null
from bridge.config.parsing.point_lists.reader import read_point_list
from bridge.config.parsing.yaml_file import read_yaml
from bridge.config.settings.site import FORMAT_VERSION

SHIPPED = Path(str(files("mappings")))

# Stating one of these replaces the profile's other way of saying the same.
_RIVALS = {
    "source": ("formula",),
    "formula": ("source",),
    "range": ("scale", "offset"),
    "scale": ("range",),
    "offset": ("range",),
}


def check_version(root: Mapping, report: Report) -> bool:
    """False if the file is of a format that this release cannot judge."""
    node = root.given("version")
    if node is None:
        report.error(root.place, f"the key version is missing: add version: {FORMAT_VERSION}")
    elif (version := read_value(int, node, "version", report)) not in (None, FORMAT_VERSION):
        report.error(node.place, f"this release reads version {FORMAT_VERSION}, not {version}")
        return False
    return True


def shipped_profiles() -> list[str]:
    paths = (path for path in SHIPPED.glob("*/*.yaml") if path.parent.name != "sites")
    return sorted(f"{path.parent.name}/{path.stem}" for path in paths)


class Profiles:
    """Reads each profile and point list once, however many devices use it."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._shipped = shipped_profiles()
        self._read: dict[Path, Mapping | None] = {}
        self._lists: dict[Path, Mapping | None] = {}

    def apply(self, device: Mapping, protocol: str) -> Mapping | None:
        """The device's keys on top of its profile's; None if the profile cannot be had."""
        node = device.given("profile")
        if node is None:
            return device
        name = read_value(str, node, "profile", self._report)
        profile = self._find(name, node.place) if name is not None else None
        if profile is None:
            return None
        stated = profile.given("protocol")
        if isinstance(stated, Scalar) and stated.text != protocol:
            self._report.error(node.place, f"{name} is a profile for {stated.text}, not {protocol}")
            return None
        own = {k: v for k, v in profile.items.items() if k not in ("version", "protocol")}
        return Mapping(device.place, own | device.items | self._points(profile, device))

    def _find(self, name: str, place: Place) -> Mapping | None:
        path = SHIPPED / f"{name}.yaml" if name in self._shipped else Path(place.file).parent / name
        if not path.suffix and not path.is_file():
            nearest = self._report.nearest(name, self._shipped)
            known = nearest or f"; shipped are {', '.join(self._shipped)}"
            self._report.error(place, f"no profile {quoted(name)}{known}")
            return None
        if path not in self._read:
            profile = read_yaml(path, place, self._report)
            if profile and (nested := profile.given("profile")):
                self._report.error(nested.place, "a profile cannot use another profile")
            self._read[path] = profile if profile and check_version(profile, self._report) else None
        return self._read[path]

    def _points(self, profile: Mapping, device: Mapping) -> dict[str, Node]:
        base, own = self.points(profile), self.points(device)
        merged = dict(base.items)
        for key, node in own.items.items():
            if key not in merged:
                merged[key] = node
            elif isinstance(node, Scalar) and node.text and is_null(node):
                del merged[key]
            elif block := as_mapping(node, key, self._report):
                merged[key] = _override(merged[key], block)
        return {"points": Mapping(own.place, merged)}

    def points(self, device: Mapping) -> Mapping:
        """What a device's or a profile's `points` holds, or the list that it names."""
        node, block = device.given("points"), None
        if isinstance(node, Scalar):
            path = read_value(Path, node, "points", self._report)
            if path and path not in self._lists:
                self._lists[path] = read_point_list(path, node.place, self._report)
            block = self._lists.get(path)
        elif node:
            block = as_mapping(node, "points", self._report)
        return block or Mapping(device.place, {})


def _override(base: Node, own: Mapping) -> Node:
    if not isinstance(base, Mapping):
        return base
    replaced = {rival for key in own.items if own.given(key) for rival in _RIVALS.get(key, ())}
    kept = {key: node for key, node in base.items.items() if key not in replaced}
    return Mapping(own.place, kept | own.items)
