"""The rules for the last reading of one point. Only the table applies them."""

import math

from bridge.config.planning import builtin_sources
from bridge.core.points.live import Point
from bridge.model import Value
from bridge.model.quality import USABLE, Quality

_GOOD, _INVALID = Quality.GOOD, Quality.INVALID  # Python 3.11 is slow to look up an enum's member.
AGEING = (_GOOD, _INVALID)
"""A reading of these qualities becomes `stale` with time."""


def is_from_adapter(point: Point) -> bool:
    return not point.inputs and not builtin_sources.is_builtin(point.plan.source or "")


def set_basis(point: Point, reported: Quality) -> None:
    point.reported = reported
    point.basis = _INVALID if point.reading is None and reported in USABLE else reported


def doubt_if_unheard(point: Point) -> None:
    """While its device is offline, a source that reports only changes may change unheard."""
    never_expires = point.plan.on_change or point.expires == math.inf
    if never_expires and point.basis in AGEING and is_from_adapter(point):
        point.basis = Quality.STALE


def inherit(point: Point, donor: Point) -> None:
    """Give a new point the reading that another has of the same source, with its age."""
    point.raw, point.reading = donor.raw, point.scale(donor.raw)
    point.sampled, point.utc, point.not_before = donor.sampled, donor.utc, donor.not_before
    # The donor may be invalid by its own limits alone.
    set_basis(point, donor.reported if donor.basis is _INVALID else donor.basis)
    point.expires = donor.expires
    if donor.reported is _GOOD and donor.sampled is not None:
        point.expires = donor.sampled + point.plan.stale_after
    if donor.held is not None:
        point.held = point.reading
    if point.device.online is False:
        doubt_if_unheard(point)


def agrees(point: Point, raw: Value | None) -> bool:
    """A reading that differs from the last must come `agree` times in a row to count."""
    point.streak = point.streak + 1 if raw == point.candidate else 1
    point.candidate = raw
    return point.streak >= point.plan.agree or (point.sampled is not None and raw == point.raw)
