"""[ranking]: the laws ranked by GLSM, with probability plots."""

from collections.abc import Mapping
from typing import Any

from sojourn.diagnostics import LawRanking, rank_laws
from sojourn.study.keys import TomlSection


class RankingLaws:
    """The options of `rank_laws`. Without the section, the report ranks the laws itself if that is quick."""

    def __init__(self, section: TomlSection, seed: int) -> None:
        self._section = section
        self._options = section.arguments(rank_laws, skip=["laws", "experience", "seed"])
        self._options["seed"] = seed
        section.close()

    def run(self, results: Mapping[str, Any]) -> LawRanking:
        if "fit" not in results:
            raise self._section.error("needs a [model], whose law and rivals it ranks")
        with self._section.blamed():
            return rank_laws(results["comparison"] or results["fit"], results["experience"], **self._options)
