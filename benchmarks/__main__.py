"""Run every benchmark, each in a process of its own so that its peak memory is its own: `python -m benchmarks`."""

import subprocess
import sys

BENCHMARKS = (
    "reading",
    "tabulate",
    "fit",
    "multiples",
    "panels",
    "levels",
    "nelson_aalen",
    "whittaker",
    "trend",
    "term_book",
    "portfolio_sweep",
    "several_states",
    "portfolio",
    "claims",
    "streaming",
    "small_study",
    "whole_run",
    "select_tables",
    "table_sets",
    "robustness",
)

if __name__ == "__main__":
    failed = []
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
