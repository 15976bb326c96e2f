"""A bar chart as SVG."""

from collections.abc import Mapping
from html import escape

_WIDTH, _LABELS, _FIGURES, _ROW = 640, 130, 80, 30


def bars(title: str, values: Mapping[str, float], ours: str) -> str:
    height = _ROW * (len(values) + 1) + 20
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {height}" width="{_WIDTH}" '
        'font-family="sans-serif" font-size="14" fill="#222">',
        f'<rect width="{_WIDTH}" height="{height}" fill="#fff"/>',
        f'<text x="10" y="22" font-weight="bold">{escape(title)}</text>',
    ]
    for row, (name, value) in enumerate(sorted(values.items(), key=lambda item: -item[1]), 1):
        top, length = _ROW * row + 10, (_WIDTH - _LABELS - _FIGURES) * value / max(values.values())
        colour = "#1565c0" if name == ours else "#9aa5b1"
        parts += [
            f'<text x="{_LABELS - 10}" y="{top + 16}" text-anchor="end">{escape(name)}</text>',
            f'<rect x="{_LABELS}" y="{top}" width="{length:.0f}" height="22" fill="{colour}"/>',
            f'<text x="{_LABELS + length + 8:.0f}" y="{top + 16}">{value:,.0f}</text>',
        ]
    return "\n".join([*parts, "</svg>\n"])
