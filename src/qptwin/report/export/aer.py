"""The whole error channel as a noise model of Qiskit Aer."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np

from qptwin._errors import InputError, optional_module, quoted
from qptwin.analysis.result import Result
from qptwin.formats.objects import to_channel
from qptwin.formats.qasm.steps import standard_gates
from qptwin.hardware.translation import operation_of
from qptwin.quantum.channel import Channel
from qptwin.quantum.gates import is_gate_name, pulse_layers
from qptwin.report.export.noise import Noise, find_noise, warn

_Order = tuple[int, ...]
"""The gate's qubits, in the order in which an instruction takes them."""


def to_aer(results: Result | Sequence[Result]) -> Any:
    """A `qiskit_aer.noise.NoiseModel` in which each gate's whole error follows it. It needs the extra `ibm`.

    The error is `channel` after the inverse of the target. It goes to Qiskit's instructions for that target, such as
    `cz`, or `sx` and `rx` for X90, and to any gate whose label is the name of the process. It is on the physical
    qubits if they are known, and else on all. Aer cannot lose a shot, so one that a lossy fit loses leaves the gate's
    qubits fully mixed. Free phases are taken as undone.

    An instrument's misreading, and the jumps before it, go to every `measure` of its qubits, and a failed reset to
    `reset`. What happens after the measurement, also to idle qubits, goes to any gate with the label "after NAME".

    Args:
        results: One result or many, such as a chip's. Each gate gets the mean over the runs of its result to quote.
            One that has no error to give is left out, with a warning.

    >>> import qptwin
    >>> results = qptwin.fit(qptwin.simulate("CNOT", qptwin.Device.b()))
    >>> qptwin.to_aer(results).noise_instructions
    ['CNOT', 'cx']
    """
    aer = optional_module("qiskit_aer.noise", "ibm")
    noises, left_out = find_noise(results)
    gates, model = [noise for noise in noises if noise.measurement is None], aer.NoiseModel()
    uses, contested = _assign_instructions(gates)
    warn([*left_out, *contested, *_add_measurements(aer, model, noises)])
    for noise, own in zip(gates, uses, strict=True):
        whole, physical = _keep_lost_shots(noise.error), noise.runs[0].physical_qubits
        if not whole.is_cptp(tolerance=1e-8):
            raise InputError(f"The channel of {noise.name} is not physical. Fit it with the default estimator.")
        for order in dict.fromkeys(order for _, order in own):
            names = [name for name, its_order in own if its_order == order]
            _add_error(aer, model, _reorder(whole, order), names, physical and [physical[k] for k in order])
    return model


def _add_error(aer: Any, model: Any, error: Channel, names: list[str], qubits: Sequence[int] | None) -> None:
    """On these qubits, or on all."""
    quantum = aer.kraus_error(list(error.reverse_qubits().kraus))  # Qiskit's first qubit is its last factor
    if qubits is None:
        model.add_all_qubit_quantum_error(quantum, names, warnings=False)
    else:
        model.add_quantum_error(quantum, names, qubits, warnings=False)


def _add_measurements(aer: Any, model: Any, noises: Sequence[Noise]) -> Iterator[str]:
    """Add the instruments' noise to the model, and give a sentence for each part that has no place in it."""
    owners: dict[tuple[str, object], str] = {}
    for noise in noises:
        if (measurement := noise.measurement) is None:
            continue
        if any(observable.replace("I", "") != "Z" for observable in measurement.observables):
            yield f"{noise.name} is left out: Aer measures only the Z of single qubits. Stim takes it."
            continue
        size = noise.gate.qubits
        qubits = noise.runs[0].physical_qubits or (range(size) if size > 1 else None)
        if not measurement.resets:
            _add_error(aer, model, Channel(measurement.after), [f"after {noise.gate.process}"], qubits)
        for bit, place in enumerate(observable.index("Z") for observable in measurement.observables):
            own, indices = qubits and [qubits[place]], np.arange(4) * 4 ** (size - 1 - place)
            before, after = (Channel(ptm[np.ix_(indices, indices)]) for ptm in (measurement.before, measurement.after))
            if measurement.resets and owners.setdefault(("reset", str(own)), noise.name) == noise.name:
                _add_error(aer, model, after, ["reset"], own)
            if (owner := owners.setdefault(("measure", str(own)), noise.name)) != noise.name:
                yield f"A qubit has one readout in Aer, so {noise.name} gets that of {owner}."
                continue
            _add_error(aer, model, before, ["measure"], own)
            readout = aer.ReadoutError(measurement.misreadings(bit).T)
            if own:
                model.add_readout_error(readout, own)
            else:
                model.add_all_qubit_readout_error(readout)


def _keep_lost_shots(error: Channel) -> Channel:
    """The channel that gives the fully mixed state where this one loses the shot. That changes only the first row."""
    return Channel(np.vstack([np.eye(1, len(error.ptm)), error.ptm[1:]]))


def _reorder(channel: Channel, order: _Order) -> Channel:
    index = np.arange(len(channel.ptm)).reshape([4] * channel.qubits).transpose(order).ravel()
    return Channel(channel.ptm[np.ix_(index, index)])


def _assign_instructions(noises: Sequence[Noise]) -> tuple[list[list[tuple[str, _Order]]], list[str]]:
    """Each gate's instructions, and a sentence for each that several gates claim. Aer would apply all their errors."""
    claims = defaultdict[tuple[str, object], dict[int, _Order]](dict)
    for k, noise in enumerate(noises):
        physical = noise.runs[0].physical_qubits
        for name, order in _instructions(noise):
            claims[name, physical and tuple(physical[q] for q in order)].setdefault(k, order)
    uses: list[list[tuple[str, _Order]]] = [[] for _ in noises]
    contested: dict[int, str] = {}
    for (name, _), orders in claims.items():
        # A CZ that was measured on the qubits 1 0 need not borrow from the one on 0 1.
        owners = [k for k, order in orders.items() if list(order) == sorted(order)] or list(orders)
        if len(owners) == 1:
            uses[owners[0]].append((name, orders[owners[0]]))
        else:
            clash = f"Aer cannot tell {noises[owners[0]].name} from {noises[owners[1]].name} as {quoted(name)}"
            contested |= dict.fromkeys(owners, clash)
    for k, own in enumerate(uses):
        if not own:
            raise InputError(f"{contested.get(k, f'Other gates take the place of {noises[k].name}')}. Export only one.")
    advice = "so that gets no noise. Label each such gate with the name of its process."
    return uses, [f"{clash}, {advice}" for clash in dict.fromkeys(contested.values())]


def _instructions(noise: Noise) -> list[tuple[str, _Order]]:
    """The names under which Aer looks for this gate's error."""
    process, target = noise.gate.process, noise.target
    as_measured = tuple(range(target.qubits))
    matches = [
        (name, order)
        for name, ideal in _candidates(process or "", target)
        for order in permutations(as_measured)
        if np.allclose(ideal.ptm, _reorder(target, order).ptm, atol=1e-6)
    ]
    if process and process not in standard_gates():
        matches.append((process, as_measured))
    return matches or [("unitary", as_measured)]


def _candidates(process: str, target: Channel) -> Iterator[tuple[str, Channel]]:
    """Qiskit's gates that the process may be. A train of pulses is none, though X90^4 has the matrix of `id`."""
    if is_gate_name(process):
        pulses = [pulse for layer in pulse_layers(process) for pulse, _ in layer]
        if len(pulses) != 1:
            return
        if pulses[0].qubits == target.qubits and (name := operation_of(pulses[0]).name) != "unitary":
            yield name, Channel.from_unitary(pulses[0].unitary)
    elif (known := standard_gates().get(process.lower())) and known.params and known.num_qubits == target.qubits:
        yield known.name, target  # such as one point of a sweep of rx
    yield from _fixed_gates(target.qubits)


@cache
def _fixed_gates(qubits: int) -> list[tuple[str, Channel]]:
    from qiskit.circuit import Gate

    gates = (gate for gate in standard_gates().values() if isinstance(gate, Gate) and gate.num_qubits == qubits)
    return [(gate.name, to_channel(gate)) for gate in gates if not gate.params]
