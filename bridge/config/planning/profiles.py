"""Gathers a device's keys and points from its profile, its point list and its own block."""

from importlib.resources import files
from pathlib import Path

from bridge.config.parsing import notation
from bridge.config.parsing.decoder import as_mapping, read_value
from bridge.config.parsing.diagnostics import Place, Report, quoted
from bridge.config.parsing.nodes import Mapping, Node, Scalar, is_null
from bridge.config.parsing.point_lists.reader import PointLists
from bridge.config.parsing.point_notation import in_own_notation
from bridge.config.parsing.yaml_file import read_yaml
from bridge.config.settings.site import FORMAT_VERSION

SHIPPED = Path(str(files("mappings")))

# A point that states one of these keys drops the other way of saying the same from its profile.
_REPLACES = {
    "source": ("formula",),
    "formula": ("source",),
    "range": ("scale", "offset"),
    "scale": ("range",),
    "offset": ("range",),
}


def check_version(root: Mapping, report: Report) -> bool:
    """Return False if the file is of a format that this release cannot judge."""
    node = root.given("version")
    if node is None:
        report.error(root.place, f"the key version is missing: add version: {FORMAT_VERSION}")
        return True
    version = read_value(int, node, "version", report)
    if version not in (None, FORMAT_VERSION):
        report.error(node.place, f"this release reads version {FORMAT_VERSION}, not {version}")
        return False
    return True


def shipped_profiles() -> list[str]:
    paths = (
        path for path in SHIPPED.glob("*/*.yaml") if path.parent.name not in ("sites", "starters")
    )
    return sorted(f"{path.parent.name}/{path.stem}" for path in paths)


class Profiles:
    """Reads each profile and point list once, however many devices use it."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._shipped = shipped_profiles()
        self._profiles: dict[Path, Mapping | None] = {}
        self._lists = PointLists(report)

    def apply(self, device: Mapping, protocol: str, with_points: bool) -> tuple[Mapping, Mapping]:
        """Return the device's keys on top of its profile's, and all of its points if asked.

        Points are merged key by key, in this order: the profile's `point_list`, its `points`, the
        device's `point_list`, its `points`. If one of them cannot be read there are no points,
        because those that override it would seem to lack their sources.
        """
        no_points = Mapping(device.place, {})
        blocks = [device]
        if node := device.given("profile"):
            profile = self._profile(node, protocol)
            if profile is None:
                return device, no_points
            blocks.insert(0, profile)
        keys = {key: node for block in blocks for key, node in block.items.items()}
        if not with_points:
            return Mapping(device.place, keys), no_points
        layers = [self._points(block, key) for block in blocks for key in ("point_list", "points")]
        points = Mapping(device.place_of("points"), {})
        for layer in layers:
            if layer is None:
                return Mapping(device.place, keys), no_points
            self._merge(points.items, layer)
        return Mapping(device.place, keys), points

    def _profile(self, node: Node, protocol: str) -> Mapping | None:
        name = read_value(str, node, "profile", self._report)
        profile = self._find(name, node.place) if name is not None else None
        if profile is None:
            return None
        stated = profile.given("protocol")
        if isinstance(stated, Scalar) and not notation.choice(stated.text, [protocol]):
            self._report.error(node.place, f"{name} is a profile for {stated.text}, not {protocol}")
            return None
        keys = dict(profile.items)
        for key in ("version", "protocol"):
            keys.pop(key, None)
        return Mapping(profile.place, keys)

    def _find(self, name: str, place: Place) -> Mapping | None:
        path = Path(place.file).parent / name
        if name in self._shipped or (name.lower() in self._shipped and not path.is_file()):
            path = SHIPPED / f"{name.lower()}.yaml"
        if not path.suffix and not path.is_file():
            nearest = self._report.nearest(name, self._shipped)
            known = nearest or f"; shipped are {', '.join(self._shipped)}"
            self._report.error(place, f"no profile {quoted(name)}{known}")
            return None
        if path not in self._profiles:
            self._profiles[path] = self._read(path, place)
        return self._profiles[path]

    def _read(self, path: Path, named_at: Place) -> Mapping | None:
        profile = read_yaml(path, named_at, self._report)
        if profile is None:
            return None
        if nested := profile.given("profile"):
            self._report.error(nested.place, "a profile cannot use another profile")
        return profile if check_version(profile, self._report) else None

    def _points(self, block: Mapping, key: str) -> Mapping | None:
        """Return the points under `points` or `point_list`, or None if they cannot be read."""
        node = block.given(key)
        if node is None:
            return Mapping(block.place, {})
        if key == "point_list" or isinstance(node, Scalar):
            return self._lists.read(key, node)
        points = as_mapping(node, key, self._report)
        return in_own_notation(points, self._report) if points else None

    def _merge(self, merged: dict[str, Node], layer: Mapping) -> None:
        for key, node in layer.items.items():
            if key not in merged:
                merged[key] = node
            elif isinstance(node, Scalar) and node.text and is_null(node):
                del merged[key]
            elif block := as_mapping(node, key, self._report):
                merged[key] = _override(merged[key], block)


def _override(base: Node, own: Mapping) -> Node:
    if not isinstance(base, Mapping):
        return base
    replaced = {other for key in own.items if own.given(key) for other in _REPLACES.get(key, ())}
    kept = {key: node for key, node in base.items.items() if key not in replaced}
    return Mapping(own.place, kept | own.items)
