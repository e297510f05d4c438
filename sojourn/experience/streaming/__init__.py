"""Experience that is too large to hold: read in batches, here or on a Dask cluster, and reduced to sums that add."""

from sojourn.experience.streaming.scan import Scan, scan_policies, scan_spells, summed

__all__ = ["Scan", "scan_policies", "scan_spells", "summed"]
