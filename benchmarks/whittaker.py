"""Whittaker-Henderson on 50 issue ages by 25 durations, with the weights chosen and the errors worked out.

The peer smooths the logs of the crude rates by weighted least squares, and has its own criterion for the weights.
So the times are those of each package's automatic fit, and the answers are compared at Sojourn's weights: given the
working values and weights of the Poisson fit, least squares must return that fit.
"""

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed

SHAPE = 50, 25


def experience(deaths: int = 20_000, seed: int = 0) -> sj.Cells:
    issue_age, duration = (np.indices(SHAPE) + np.array([25, 0])[:, None, None]).reshape(2, -1)
    force = (3e-4 + 1.5e-5 * np.exp(0.1 * (issue_age + duration))) * (1 - 0.6 * np.exp(-duration / 4))
    exposure = np.exp(-(((issue_age - 45) / 18) ** 2)) * 0.93**duration
    exposure *= deaths / (exposure @ force)
    events = np.random.default_rng(seed).poisson(exposure * force)
    frame = pd.DataFrame({"issue_age": issue_age, "duration": duration, "events": events, "exposure": exposure})
    return sj.Cells(frame, ["issue_age", "duration"])


def main() -> None:
    cells = experience()

    def ours() -> tuple[pd.Series, pd.DataFrame]:
        graduation = sj.graduate(cells, method="whittaker")
        return graduation.smoothing, graduation.to_frame()

    seconds, (weights, frame) = timed(ours)
    megabytes = peak_megabytes()
    from insurance_whittaker import WhittakerHenderson2D

    events, exposure, expected, rate = (
        frame[name].to_numpy().reshape(SHAPE) for name in ("events", "exposure", "expected", "rate")
    )
    theirs, _ = timed(lambda: WhittakerHenderson2D().fit(np.log((events + 0.5) / exposure), events + 0.5), 1)
    same = WhittakerHenderson2D().fit(np.log(rate) + events / expected - 1, expected, *weights)
    report(
        "two-dimensional Whittaker-Henderson, 50 by 25",
        "insurance-whittaker",
        ours=seconds,
        theirs=theirs,
        target=1,
        difference=float(np.abs(same.fitted - np.log(rate)).max()),
        tolerance=1e-3,
        megabytes=megabytes,
    )


if __name__ == "__main__":
    main()
