"""What a fit needs to know of an intensity as a whole: its singularities, its level, and the families that hold it."""

from itertools import chain, product

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import SCALES, Clock
from sojourn.models.intensity import Blend, Intensity, Shifted
from sojourn.models.laws.law import Law, LevelRole, Nesting
from sojourn.models.laws.relative import Relative


def singular_points(intensity: Intensity) -> dict[str, Floats]:
    """The knots near which no polynomial follows the rate, by scale."""
    found = dict(getattr(intensity, "_singular", {}))
    shift = intensity._part_clock(Clock.of(**dict.fromkeys(SCALES, 0)))
    for part in intensity._parts:
        for scale, points in singular_points(part).items():
            found[scale] = np.union1d(found.get(scale, []), points - shift.read(scale))
    return found


def level_parameters(intensity: Intensity) -> list[list[tuple[Law, int, LevelRole]]]:
    """The ways to multiply a rate by a constant, each a list of laws with the place and role of one parameter."""
    ways = []
    if isinstance(intensity, Law) and intensity._kind is not None and intensity._level:
        names = list(intensity.values)
        ways.append([(intensity, names.index(name), role) for name, role in intensity._level.items()])
    if isinstance(intensity, Relative | Shifted) or (isinstance(intensity, Blend) and not intensity._extra):
        ways += [list(dict.fromkeys(chain(*way))) for way in product(*map(level_parameters, intensity._parts))]
    return ways


def nesting(small: Intensity, large: Intensity) -> Nesting:
    """Whether the family `small` lies within `large`; None if it does not, or is not known to.

    "interior": the likelihood ratio is chi-square. "boundary": a parameter of `large` is then at the end of its range,
    or has no effect, and it is not.
    """
    if small is large:
        return "interior"
    if _alike(small, large):
        found = [nesting(*pair) for pair in zip(small._parts, large._parts, strict=True)]
        if isinstance(small, Law) and isinstance(large, Law):
            found.append(_by_holding(small, large))
        return None if None in found else "boundary" if "boundary" in found else "interior"
    if not isinstance(large, Law):
        return None
    if isinstance(large, Relative):
        return nesting(small, large._parts[0]) if set(large._values) <= {None, 1.0} else None
    if isinstance(small, Law) and set(large._values) == {None} and small.scales <= large.scales:
        return large._contains(small)
    return None


def _alike(small: Intensity, large: Intensity) -> bool:
    """Whether two intensities have the same formula, whatever their values and parts."""
    if type(small) is not type(large) or len(small._parts) != len(large._parts):
        return False
    if isinstance(small, Law) and isinstance(large, Law):
        return small._settings() == large._settings()
    return bool(small._parts) and small._kind is not None and repr(small._to_dict()) == repr(large._to_dict())


def _by_holding(small: Law, large: Law) -> Nesting:
    found: Nesting = "interior"
    for parameter, narrow, wide in zip(large.parameters, small._values, large._values, strict=True):
        if wide is not None and narrow != wide:
            return None
        if wide is None and narrow == 0 and parameter.domain == "non-negative":
            found = "boundary"
    return found
