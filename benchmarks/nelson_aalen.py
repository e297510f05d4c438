"""Nelson-Aalen with its errors, from a DataFrame of a million lives with continuous ages and delayed entry."""

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed

AGES = [50.0, 60.0, 70.0, 80.0, 90.0]


def lives(size: int) -> pd.DataFrame:
    """Simulated Gompertz lives that enter at 40 to 90 and are watched for one to ten years."""
    random = np.random.default_rng(0)
    entry, watched = random.uniform(40, 90, size), random.uniform(1, 10, size)
    death = np.log1p(0.1 * random.exponential(size=size) / (3e-5 * np.exp(0.1 * entry))) / 0.1
    return pd.DataFrame({"entry": entry, "exit": entry + np.minimum(death, watched), "died": death < watched})


def ours(frame: pd.DataFrame) -> pd.DataFrame:
    return sj.nelson_aalen(sj.read_spells(frame, entry="entry", exit="exit", event="died")).at(AGES)


def theirs(frame: pd.DataFrame) -> pd.Series:
    from lifelines import NelsonAalenFitter

    fitter = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(frame["exit"], frame["died"], entry=frame["entry"])
    return fitter.cumulative_hazard_at_times(AGES)


def main() -> None:
    frame = lives(1_000_000)
    seconds, answer = timed(lambda: ours(frame), 5)
    megabytes = peak_megabytes()
    peer_seconds, expected = timed(lambda: theirs(frame))
    report(
        "Nelson-Aalen, a million lives",
        "lifelines",
        ours=seconds,
        theirs=peer_seconds,
        target=10,
        difference=float(np.abs(answer["estimate"].to_numpy() - expected.to_numpy()).max()),
        tolerance=1e-7,  # Sojourn takes times within 1e-9 as tied
        megabytes=megabytes,
    )
    more = lives(10_000_000)
    growth = timed(lambda: ours(more))[0] / seconds
    missed = "" if growth <= 12 else ", MISSED"
    print(f"Nelson-Aalen, ten million lives: {growth:.1f} times the time of one million (target at most 12{missed})")


if __name__ == "__main__":
    main()
