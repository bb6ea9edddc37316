"""The error budget of an instrument: the weight of each kind of error in its Choi matrices."""

from math import hypot
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.instrument.errors import ErrorBasis
from qptwin.analysis.instrument.figures import quantity_of
from qptwin.analysis.instrument.result import with_targets
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.result import Result
from qptwin.diagnosis.budget import UNTOLD, Budget, Decoherence
from qptwin.estimators.outcome_maps import OutcomeMaps
from qptwin.quantum.instrument import instrument_fidelity


class InstrumentBudget(NamedTuple):
    """The fields of a `Diagnosis` that an instrument has."""

    budget: Budget
    incoherent: Quantity = UNTOLD
    decoherence: Decoherence | None = None
    outcome_errors: dict[str, Quantity] = dict.fromkeys(("misreading", "excitation", "other"), UNTOLD)


def instrument_budget(maps: OutcomeMaps, result: Result) -> InstrumentBudget:
    """The parts of the infidelity, each with its error. Without a target, none can be told."""
    maps, targets = with_targets(maps, result.job)
    if targets is None or result.process_fidelity is None:
        return InstrumentBudget(Budget(*[UNTOLD] * 5))
    basis = ErrorBasis(targets)
    coherent, rest = map(basis.weights, basis.split(maps.copies))
    # Noise adds its square to the coherent part, and takes as much from the rest. The copies have twice that.
    gain = coherent[1:].mean(axis=0) - coherent[0] if len(coherent) > 1 else 0.0
    turned, weights = (coherent - gain)[:, 1:].sum(axis=1), rest + gain
    infidelity = 1 - instrument_fidelity(maps.copies, targets)
    clipping = float(1 - result.process_fidelity.value - infidelity[0])
    is_possible = np.asarray(basis.members.any(axis=(0, 1)))

    def copies_of(*names: str) -> Array:
        return np.asarray(weights @ [kind.name in names for kind in basis.kinds])

    def line(*names: str, qubit: int | None = None) -> Quantity:
        chosen = is_possible & [kind.name in names and qubit in (None, kind.qubit) for kind in basis.kinds]
        return quantity_of(weights @ chosen) if chosen.any() else UNTOLD

    def remainder(copies: Array) -> Quantity:
        """The lines add up to the clipped infidelity. What clipping adds is noise, and so counts as error too."""
        own = quantity_of(copies + clipping)
        return Quantity(own.value, own.stderr and hypot(own.stderr, clipping))

    other = infidelity - turned - copies_of("relaxation", "dephasing")
    qubits = range(result.qubits)
    relaxation, dephasing = (tuple(line(name, qubit=q) for q in qubits) for name in ("relaxation", "dephasing"))
    named = {name: line(name) for name in ("misreading", "excitation")}
    return InstrumentBudget(
        Budget(quantity_of(turned), line("relaxation"), line("dephasing"), UNTOLD, remainder(other)),
        remainder(infidelity - turned),
        Decoherence(line("relaxation", "dephasing"), relaxation, dephasing, is_mixed=False),
        named | {"other": remainder(other - copies_of(*named))},
    )
