"""Run the calibration study and print its table: `python -m benchmarks.calibration [MODULE ...] [--portfolios N]`."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.calibration.runner import FULL, MODULES, SIZES, allowed, rates, trials

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("modules", nargs="*", default=MODULES)
    parser.add_argument("--portfolios", type=int, default=FULL, help="with fewer, the ranges widen to allow for chance")
    options = parser.parse_args()
    missed = 0
    print("| Check | " + " | ".join(f"{events:,} events" for events in SIZES) + " |\n|---|" + "---|" * len(SIZES))
    with ProcessPoolExecutor() as pool:
        for module in options.modules:
            runs = [
                rates(trials(module, events, options.portfolios, partial(pool.map, chunksize=20))) for events in SIZES
            ]
            for check in dict.fromkeys(check for run in runs for check in run):
                low, high = allowed(check, options.portfolios)
                shown = []
                for run in runs:
                    seen = run[check].dropna() if check in run else []
                    inside = not len(seen) or low <= seen.mean() <= high
                    missed += not inside
                    count = "" if len(seen) == options.portfolios else f" of {len(seen):,}"
                    shown.append(f"{seen.mean():.1%}{count}{'' if inside else ' MISSED'}" if len(seen) else "")
                print(f"| {check} | {' | '.join(shown)} |", flush=True)
    raise SystemExit(f"{missed} figures lie outside their range" if missed else 0)
