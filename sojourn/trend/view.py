"""What the report may ask of projections, beyond their public members."""

from collections.abc import Iterable, Iterator

from sojourn.models.estimate import Estimated
from sojourn.models.intensity import Intensity, components
from sojourn.trend.fit import TrendFit
from sojourn.trend.projection import ProjectedFactors, Projection


def trend_of(projection: Projection) -> TrendFit:
    """The fit that was projected."""
    return TrendFit(projection._solution)


def projections_in(intensities: Iterable[Intensity]) -> Iterator[Projection]:
    """Each projection on which some intensities rest, directly or within a fit. One may come more than once."""
    for part in components(intensities):
        if isinstance(part, Estimated):
            estimate = part.estimate.projection if isinstance(part.estimate, ProjectedFactors) else part.estimate
            if isinstance(estimate, Projection):
                yield estimate
            else:
                yield from projections_in([estimate.model[part.transition]])
