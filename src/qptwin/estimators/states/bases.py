"""A state's measurements as a Kronecker product, so that eight qubits need no matrix larger than one qubit's."""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from math import prod

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, plural, quoted
from qptwin.experiment.design import Design, shared_design
from qptwin.experiment.parity import parity_design, parity_signs
from qptwin.experiment.probe_labels import BASIS_PULSES, is_pauli_string, label_tracks
from qptwin.quantum.paulis import MAX_QUBITS
from qptwin.solvers.completeness import measurement_shortfall
from qptwin.solvers.linear import probes_of


class Bases:
    """Groups of qubits with their settings, all of whose combinations are a design's measurements.

    A group's *rows* are the probabilities [setting · outcome]. For expectation values they are the trace, and then
    each setting's value. The whole has the Kronecker product of the groups' rows.

    Args:
        design: That of a state. Raises `InputError` unless it determines one.
        by_qubit: Whether each qubit is a group. Otherwise all are one.
        as_values: Whether one qubit's counts are taken as expectation values.
    """

    def __init__(self, design: Design, *, by_qubit: bool, as_values: bool = False) -> None:
        self.has_values = design.is_parity or as_values
        is_split = by_qubit and design.qubits > 1
        self.groups, self.rows = _qubit_groups(design) if is_split else _one_group(design, as_values=self.has_values)
        """Each group's design; and the row of each of the design's cells [meas, outcome], or of its values [meas]."""
        for qubit, group in enumerate(self.groups):
            if cause := measurement_shortfall(group):
                raise InputError(cause if len(self.groups) == 1 else f"on qubit {qubit}, {cause}")

    @staticmethod
    def smallest(design: Design, *, as_values: bool = False) -> "Bases":
        """The bases with a group for each qubit if the measurements allow that, and else with one group."""
        words = None if design.is_parity else _words(design)
        is_product = words is not None and len(words) == prod(len(set(each)) for each in zip(*words, strict=True))
        are_strings = design.is_parity and all(map(is_pauli_string, design.observables))
        return Bases(design, by_qubit=is_product or are_strings or design.qubits > MAX_QUBITS, as_values=as_values)

    def effect_rows(self, effects: Array) -> Array:
        """[..., row, d²] for a group's effects [..., setting, outcome, d²]."""
        if not self.has_values:
            return effects.reshape(*effects.shape[:-3], prod(effects.shape[-3:-1]), effects.shape[-1])
        values = _signs(effects.shape[-2]) @ effects
        return np.concatenate([effects[..., :1, :, :].sum(axis=-2), values], axis=-2)

    def ideal_inverse(self, group: Design) -> Array:
        """[d², row]: least squares with a group's ideal effects."""
        left, d = probes_of(group).left(), group.shape[2]
        if not self.has_values:
            return left.T
        return np.vstack([left.sum(axis=0) / d, _signs(d) / d @ left.reshape(-1, d, d * d)]).T


def _signs(outcomes: int) -> Array:
    return parity_signs(outcomes.bit_length() - 1)


def _one_group(design: Design, *, as_values: bool) -> tuple[list[Design], Array]:
    idle = (" ".join("I" * design.qubits),)
    group = parity_design(idle, design.meas) if design.is_parity else shared_design(idle, design.meas, design.levels)
    if as_values:
        return [group], 1 + np.array([group.meas.index(label) for label in design.meas])
    return [group], np.arange(prod(group.shape)).reshape(len(group.meas), -1)


def _words(design: Design) -> Sequence[Sequence[str]] | None:
    """For each measurement, every qubit's pulses or Pauli letter. None unless each qubit is measured on its own."""
    if design.is_parity:
        return design.observables if all(map(is_pauli_string, design.observables)) else None
    words = list(map(label_tracks, design.meas))
    return words if all(len(each) == design.qubits for each in words) else None


def _qubit_groups(design: Design) -> tuple[list[Design], Array]:
    if (words := _words(design)) is None:
        raise InputError(
            f"a correction qubit by qubit, and any state of more than {MAX_QUBITS} qubits, needs measurements of "
            "one-qubit pulses or Pauli strings."
        )
    columns = list(zip(*words, strict=True))
    settings = [("I", *BASIS_PULSES) if design.is_parity else tuple(dict.fromkeys(column)) for column in columns]
    _check_combinations(words, settings, is_parity=design.is_parity)
    places = [np.array([own.index(word) for word in column]) for own, column in zip(settings, columns, strict=True)]
    if design.is_parity:
        groups = [shared_design(("I",), tuple(BASIS_PULSES.values()))] * design.qubits
        return groups, reduce(lambda rows, own: 4 * rows + own, places)
    rows = np.zeros((len(words), 1), int)
    for own, place in zip(settings, places, strict=True):
        cells = design.levels * (rows * len(own) + place[:, None])[..., None] + np.arange(design.levels)
        rows = cells.reshape(len(rows), -1)
    return [shared_design(("I",), own, design.levels) for own in settings], rows


def _check_combinations(words: Sequence[Sequence[str]], settings: Sequence[Sequence[str]], *, is_parity: bool) -> None:
    present = {*map(tuple, words), *[("I",) * len(settings)] * is_parity}
    if missing := prod(map(len, settings)) - len(present):
        first = next(each for each in product(*settings) if each not in present)
        what = "Pauli string" if is_parity else "combination of the qubits' settings"
        raise InputError(
            f"too few settings: this needs every {what}, but lacks {plural(missing, 'measurement')}, such as "
            f"{quoted(('' if is_parity else ' ').join(first))}."
        )
