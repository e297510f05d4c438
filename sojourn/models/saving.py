"""Models as plain data, for saved files."""

from collections.abc import Mapping
from typing import Any

from sojourn.errors import ModelError
from sojourn.models.estimate import Estimated
from sojourn.models.intensity import Intensity, components
from sojourn.models.markov import MarkovModel


def model_to_dict(model: MarkovModel) -> dict[str, Any]:
    """Each distinct intensity is listed once and referred to by its place, so that sharing survives."""
    model = model._rewritten(lambda found: found._point() if isinstance(found, Estimated) else found)
    listed = components(model._arrows.values())
    place = {id(intensity): index for index, intensity in enumerate(listed)}
    for intensity in listed:
        if intensity._kind is None:
            raise ModelError(f"{intensity!r} holds code and cannot be saved; make a table from it and save that")
    return {
        "states": list(model.states),
        "intensities": [
            {"kind": found._kind, "parts": [place[id(part)] for part in found._parts], **found._to_dict()}
            for found in listed
        ],
        "arrows": [[*pair, place[id(intensity)]] for pair, intensity in model._arrows.items()],
    }


def model_from_dict(content: Mapping[str, Any]) -> MarkovModel:
    """The inverse of `model_to_dict`. The caller imports `sojourn.tables` first if the model may hold tables."""
    listed: list[Intensity] = []
    for entry in content["intensities"]:
        listed.append(Intensity._kinds[entry["kind"]]._from_dict(entry, [listed[place] for place in entry["parts"]]))
    arrows = {(source, target): listed[place] for source, target, place in content["arrows"]}
    return MarkovModel(arrows, states=content["states"])
