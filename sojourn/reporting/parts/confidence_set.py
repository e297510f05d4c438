"""The report's part on a joint confidence set that was asked for."""

from collections.abc import Iterator
from dataclasses import dataclass

from sojourn.estimation import JointSet
from sojourn.reporting.document import Block, Part, TableBlock


@dataclass(frozen=True, eq=False)
class ConfidenceSetPart(Part):
    joint: JointSet
    title = "The fitted law"

    def blocks(self) -> Iterator[Block]:
        frame = self.joint.to_frame().rename_axis("parameter").reset_index()
        yield TableBlock(frame, "confidence_set", f"The range of each parameter over the {self.joint._title()}")
