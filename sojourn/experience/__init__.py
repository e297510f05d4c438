"""What was observed: files and frames become spells, panels and cells."""

from sojourn.experience.account import Account
from sojourn.experience.cells import Cells
from sojourn.experience.hmd import read_hmd
from sojourn.experience.panel import Panel
from sojourn.experience.read import read_cells, read_panel, read_policies, read_spells
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan, scan_policies, scan_spells

__all__ = [
    "Account",
    "Cells",
    "Panel",
    "Scan",
    "Spells",
    "read_cells",
    "read_hmd",
    "read_panel",
    "read_policies",
    "read_spells",
    "scan_policies",
    "scan_spells",
]
