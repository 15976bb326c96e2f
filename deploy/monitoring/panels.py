"""Grafana's panels, and their places on its grid."""

from collections.abc import Mapping, Sequence
from typing import Any

Json = dict[str, Any]

DATASOURCE = {"type": "prometheus", "uid": "${datasource}"}
GRID_WIDTH = 24
_TOOLTIP = {"mode": "multi", "sort": "desc"}


def row(title: str) -> Json:
    size = {"w": GRID_WIDTH, "h": 1}
    return {"type": "row", "title": title, "collapsed": False, "panels": [], "gridPos": size}


def count(title: str, description: str, query: str, alarm: str | None = "red") -> Json:
    """A number that should be 0, unless it has no `alarm` colour."""
    panel = _panel("stat", title, description, {"": query}, (4, 4), instant=True)
    steps = _steps("green", (1, alarm)) if alarm else _steps("text")
    defaults = {"decimals": 0, "color": {"mode": "thresholds"}, "thresholds": steps}
    options = {"graphMode": "none", "colorMode": "value", "reduceOptions": {"calcs": ["last"]}}
    return panel | _looks(options, defaults)


def states(title: str, description: str, legend: str, query: str) -> Json:
    """A band for each series, which is up or down."""
    panel = _panel("state-timeline", title, description, {legend: query}, (8, 9))
    names = {"0": {"text": "down", "color": "red"}, "1": {"text": "up", "color": "green"}}
    defaults = {
        "color": {"mode": "fixed", "fixedColor": "text"},
        "mappings": [{"type": "value", "options": names}],
        "custom": {"fillOpacity": 80, "lineWidth": 0},
    }
    options = {"showValue": "auto", "mergeValues": True, "legend": _legend(shown=False)}
    return panel | _looks(options, defaults)


def graph(
    title: str,
    description: str,
    queries: Mapping[str, str],
    unit: str,
    *,
    width: int = 8,
    limits: Sequence[float] = (),
    signed: bool = False,
) -> Json:
    """`queries` are by legend. `limits` are where the warning and the critical alert begin."""
    panel = _panel("timeseries", title, description, queries, (width, 8))
    # A gap stays a gap: a line drawn across it would show values that nobody measured.
    custom: Json = {"spanNulls": False, "showPoints": "auto"}
    defaults: Json = {"unit": unit, "color": {"mode": "palette-classic"}, "custom": custom}
    if not signed:
        defaults["min"] = 0
    if limits:
        defaults["thresholds"] = _steps("green", *zip(limits, ("orange", "red"), strict=False))
        custom |= {"thresholdsStyle": {"mode": "dashed"}, "axisSoftMax": limits[0]}
    return panel | _looks({"legend": _legend(shown=True), "tooltip": _TOOLTIP}, defaults)


def table(title: str, description: str, query: str, columns: Sequence[str]) -> Json:
    """A line for each series, as it is now."""
    panel = _panel("table", title, description, {"": query}, (12, 8), instant=True)
    panel["targets"][0]["format"] = "table"
    order = {name: place for place, name in enumerate(columns)}
    organize = {"excludeByName": {"Time": True}, "indexByName": order}
    panel["transformations"] = [{"id": "organize", "options": organize}]
    return panel | _looks({"showHeader": True}, {"custom": {"filterable": True}})


def lay_out(panels: Sequence[Json]) -> list[Json]:
    """From left to right, in lines."""
    placed, x, y, bottom = [], 0, 0, 0
    for number, panel in enumerate(panels, 1):
        size = panel["gridPos"]
        if x + size["w"] > GRID_WIDTH:
            x, y = 0, bottom
        placed.append({"id": number} | panel | {"gridPos": {"x": x, "y": y, **size}})
        x, bottom = x + size["w"], max(bottom, y + size["h"])
    return placed


def _panel(
    kind: str,
    title: str,
    description: str,
    queries: Mapping[str, str],
    size: tuple[int, int],
    instant: bool = False,
) -> Json:
    targets = [
        {
            "refId": chr(ord("A") + place),
            "expr": query,
            "legendFormat": legend or "__auto",
            "instant": instant,
            "range": not instant,
        }
        for place, (legend, query) in enumerate(queries.items())
    ]
    return {
        "type": kind,
        "title": title,
        "description": description,
        "gridPos": {"w": size[0], "h": size[1]},
        "datasource": DATASOURCE,
        "targets": targets,
    }


def _looks(options: Json, defaults: Json) -> Json:
    return {"options": options, "fieldConfig": {"defaults": defaults, "overrides": []}}


def _legend(shown: bool) -> Json:
    return {"showLegend": shown, "displayMode": "list", "placement": "bottom", "calcs": []}


def _steps(base: str, *steps: tuple[float, str]) -> Json:
    levels = [{"value": value, "color": colour} for value, colour in ((None, base), *steps)]
    return {"mode": "absolute", "steps": levels}
