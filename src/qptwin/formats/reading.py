"""How a user's counts are to be read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qptwin._arrays import whole_numbers
from qptwin._errors import InputError, check_choice, plural, quoted
from qptwin.experiment.counts import Counts, place, rearrange
from qptwin.experiment.probe_labels import MAX_STATE_QUBITS, is_pauli_string
from qptwin.quantum.space import checked_levels

BIT_ORDERS = ("big", "little")
_SWAP = str.maketrans("01", "10")

Bits: TypeAlias = str | int | Sequence[int] | None
"""The `bits` argument: "2,0", or the numbers themselves."""


@dataclass(frozen=True)
class Reading:
    """The options that `read` and `fit` share. `read` says what they mean."""

    bit_order: str = "big"
    bits: Bits = None
    swap_outcomes: bool = False
    sweep: str | None = None
    levels: int = 2

    def __post_init__(self) -> None:
        check_choice("The bit order", self.bit_order, BIT_ORDERS)
        checked_levels(self.levels)
        if self.digits and self.bit_order != "big":
            raise InputError("--bits already says which digit is which qubit. Leave out --bit-order.")
        if not isinstance(self.sweep, str | None):
            raise InputError(f"sweep is {quoted(self.sweep)}, but must be the name of a column.")

    @cached_property
    def digits(self) -> tuple[int, ...]:
        """For each qubit, its digit in an outcome, counted from the left. Empty if `bits` is not given."""
        if self.bits is None:
            return ()
        digits = whole_numbers(self.bits, 4)
        if not digits or not len(set(digits)) == len(digits) <= MAX_STATE_QUBITS:
            raise InputError(
                f"bits is {quoted(self.bits)}, but must list a different digit for each of 1 to {MAX_STATE_QUBITS} "
                "qubits, counted from 0 at the left, as in 2,0."
            )
        return digits

    def qubit_digits(self, outcome: str) -> str:
        """The digits of an outcome that are our qubits, if `bits` is given; else all of them."""
        digits = self.digits
        if digits and max(digits) >= len(outcome):
            raise InputError(
                f"--bits asks for the digit {max(digits)}, counted from 0, but the outcome {quoted(outcome)} has "
                f"{plural(len(outcome), 'digit')}."
            )
        return "".join(outcome[k] for k in digits) or outcome

    def qubit_mid_digits(self, label: str, width: int) -> str:
        """The digits of a mid-circuit outcome that are our qubits, if it is as wide as the final ones; else all."""
        return self.qubit_digits(label) if len(label) == width else label

    def apply(self, counts: Counts) -> Counts:
        """Counts that are already in memory, with these options applied."""
        if self.sweep is not None:
            raise InputError("sweep= names a column of a file. Give it to `read`, or pass the file itself.")
        if self.levels > counts.levels:
            raise InputError(f"{place(counts)}: these counts are of qubits. Give levels=3 to `read` or `Design`.")
        if self.digits:
            if sorted(self.digits) != list(range(counts.qubits)) or counts.design.is_parity:
                raise InputError(
                    f"{place(counts)}: these counts have no spare bits, so bits= can only reorder the digits of their "
                    "outcomes. To sum over some, give it to the function that reads them."
                )
            qubits = counts.qubits
            order = np.arange(counts.levels**qubits).reshape([counts.levels] * qubits).transpose(self.digits).ravel()
            counts = rearrange(
                counts, lambda table: table[..., order], lambda label: self.qubit_mid_digits(label, qubits)
            )
        return self.orient(counts)

    def orient(self, counts: Counts) -> Counts:
        """The counts in our bit order, and with 0 for the ground state. Their reader has already applied `bits`."""
        if counts.design.is_parity:
            return self._orient_parities(counts)
        counts = counts if self.bit_order == "big" else counts.reverse_bits()
        if not self.swap_outcomes:
            return counts
        if counts.levels > 2:
            raise InputError(f"{place(counts)}: --swap-outcomes is for qubits. Name the outcomes by their levels.")
        return rearrange(counts, lambda table: table[..., ::-1], lambda label: label.translate(_SWAP))

    def _orient_parities(self, counts: Counts) -> Counts:
        if self.bit_order != "big":
            raise InputError(
                f"{place(counts)}: expectation values have no bit order. Qubit 0 is a Pauli string's first letter."
            )
        if not self.swap_outcomes:
            return counts
        # The sign changes once for each qubit that is read.
        weights = [counts.qubits - name.count("I") * is_pauli_string(name) for name in counts.design.observables]
        outcomes = np.arange(counts.design.shape[2]) ^ np.array(weights)[:, None] % 2
        return rearrange(counts, lambda table: np.take_along_axis(table, outcomes[None], axis=2))
