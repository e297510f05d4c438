"""What a report may read of A/E ratios and of a diagnosis, beyond their public members."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._common.labels import arrow
from sojourn.diagnostics.actual_expected import ActualToExpected
from sojourn.diagnostics.battery.findings import Row
from sojourn.diagnostics.diagnosis import Diagnosis
from sojourn.experience.cell_frames import ENDS


def basis_name(ratios: ActualToExpected) -> str:
    """Empty if the cells brought their own expected events."""
    return ratios._basis_name


def time_axes(ratios: ActualToExpected) -> list[str]:
    return ratios._cells.time_axes


def axis_cells(ratios: ActualToExpected, axis: str) -> pd.DataFrame:
    """The `start`, `end` and `expected` events of each cell along a time axis."""
    sums = ratios._cells.summed([axis])
    return pd.DataFrame({"start": sums[axis], "end": sums[ENDS[axis]], "expected": sums["expected"]})


def in_bands(ratios: ActualToExpected, axis: str, edges: Sequence[float]) -> pd.DataFrame:
    """The ratios along one time axis, in the bands between these edges."""
    sums = ratios._cells.summed([axis])
    band = np.searchsorted(edges, sums[axis], "right") - 1
    sums = sums.assign(**{axis: np.take(edges, band), ENDS[axis]: np.take(edges, band + 1)})
    return replace(ratios, axes=(axis,), _bands={}, _cells=replace(ratios._cells, axes=(axis,), frame=sums)).to_frame()


def failures(diagnosis: Diagnosis) -> list[Row]:
    """The tests that reject once their number is allowed for, the strongest first."""
    return diagnosis._failures


def misfits(diagnosis: Diagnosis) -> dict[str, float]:
    """For each transition where it is plain, the root mean square of actual over expected less 1, beyond chance."""
    is_estimated = diagnosis._ratio.is_estimated
    sizes = {arrow(one.cells.transition): one.misfit(ratio_is_estimated=is_estimated) for one in diagnosis._transitions}
    return {name: size for name, size in sizes.items() if size}


def shortfall(diagnosis: Diagnosis) -> str:
    """Why no pass can be earned; empty if one can."""
    return diagnosis._shortfall


def excusing_ratio(diagnosis: Diagnosis) -> float | None:
    """The variance ratio, if the verdict rests on one that was estimated from the deviations under test."""
    return diagnosis._ratio.value if diagnosis._ratio.caveat else None


def untested(diagnosis: Diagnosis) -> list[str]:
    """The transitions that have too little experience to be tested."""
    return [arrow(one.cells.transition) for one in diagnosis._transitions if one.shortfall]
