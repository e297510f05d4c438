"""Gompertz's law with a factor of 250 to 2,000 levels, on 200 simulated lives for each level and on their cells."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import sojourn as sj
from benchmarks.harness import peak_megabytes, timed

LEVELS = (250, 500, 1000, 2000)


def lives(levels: int, each: int = 200, seed: int = 0) -> pd.DataFrame:
    """Lives followed for ten years, whose mortality differs by branch."""
    random = np.random.default_rng(seed)
    branch, entry = np.repeat(np.arange(levels), each), random.uniform(50, 85, levels * each)
    level = 5e-5 * random.lognormal(0, 0.2, levels)[branch]
    death = np.log(np.exp(0.09 * entry) + 0.09 * random.exponential(size=len(entry)) / level) / 0.09
    names = pd.Categorical.from_codes(branch, [f"b{place:04}" for place in range(levels)])
    return pd.DataFrame(
        {"entry": entry, "exit": np.minimum(death, entry + 10), "died": death < entry + 10, "branch": names}
    )


def relativities(frame: pd.DataFrame) -> np.ndarray:
    """The log of each branch's level over the first's. Given the slope, a level is actual over expected deaths."""
    branch, died = frame["branch"].cat.codes.to_numpy(), frame["died"].to_numpy()
    entry, exit, deaths = frame["entry"].to_numpy(), frame["exit"].to_numpy(), np.bincount(branch, died)

    def areas(slope: complex) -> np.ndarray:
        each = (np.exp(slope * exit) - np.exp(slope * entry)) / slope
        return np.bincount(branch, each.real) + 1j * np.bincount(branch, each.imag)

    def score(slope: float) -> float:
        return exit[died].sum() - (deaths @ np.log(areas(slope + 1e-20j))).imag / 1e-20

    logs = np.log(deaths / areas(brentq(score, 0.05, 0.15, xtol=1e-14)).real)
    return logs[1:] - logs[0]


def main() -> None:
    first = None
    for levels in LEVELS:
        frame = lives(levels)
        spells = sj.read_spells(frame, entry="entry", exit="exit", event="died")
        cells, repeats = spells.tabulate(["age", "branch"]), 2 if levels < 1000 else 1
        on_lives, fit = timed(lambda: sj.fit(sj.Gompertz(), spells, factors="branch"), repeats)  # noqa: B023
        on_cells, _ = timed(lambda: sj.fit(sj.Gompertz(), cells, factors="branch"), repeats)  # noqa: B023
        gap, first = np.abs(fit.params.iloc[2:] - relativities(frame)).max(), first or on_lives / levels
        print(
            f"{levels:,} levels: {on_lives:.3g} s on {len(frame):,} lives, {on_lives / levels / first:.1f} times the "
            f"first row's for each level; {on_cells:.3g} s on their cells; peak {peak_megabytes():.0f} MB; "
            f"the profile likelihood's relativities differ by {gap:.1e}",
            flush=True,
        )
        if not gap < 1e-6:
            raise SystemExit("the relativities differ")


if __name__ == "__main__":
    main()
