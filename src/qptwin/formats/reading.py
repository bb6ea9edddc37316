"""How the outcomes of a user's counts are to be read."""

from dataclasses import dataclass

from qptwin._errors import check_choice
from qptwin.experiment.counts import Counts

BIT_ORDERS = ("big", "little")


@dataclass(frozen=True)
class Reading:
    """The options that `read` and `fit` share."""

    bit_order: str = "big"

    def __post_init__(self) -> None:
        check_choice("The bit order", self.bit_order, BIT_ORDERS)

    def apply(self, counts: Counts) -> Counts:
        """Counts that are already in memory, in our conventions."""
        return counts if self.bit_order == "big" else counts.reverse_bits()
