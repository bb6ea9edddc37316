"""Channels to and from Qiskit, QuTiP and Cirq, and from `.npy` files.

In all three, the library's first qubit is our qubit 0: Qiskit's qubit 0, which is its rightmost tensor factor;
QuTiP's first subsystem; and the first of Cirq's sorted qubits.
"""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin._errors import QUTRITS, UNEQUAL_SIZES, InputError, located, optional_module
from qptwin._files import load_npy
from qptwin.formats.qasm.reader import gate_circuit, read_qasm
from qptwin.formats.qasm.steps import is_action, is_measurement, measured_bits, steps_of
from qptwin.quantum.channel import Channel, as_channel, of_qubits
from qptwin.quantum.instrument import Instrument
from qptwin.quantum.paulis import qubit_count
from qptwin.quantum.space import Space

_MEASURES = "It measures, so it is an instrument and not a quantum channel. If that is the readout, remove it."


def to_channel(gate: object) -> Channel:
    """Anything that describes a gate, as a `Channel`.

    That is a gate name, a unitary [d, d], Kraus operators [rank, d, d], the path of a `.npy` file with either
    or of a `.qasm` file, or an operator, channel, gate or circuit of Qiskit, QuTiP or Cirq. A list of those libraries'
    operators is a list of Kraus operators.

    >>> import qptwin
    >>> round(qptwin.to_channel([[0, 1], [1, 0]]).process_fidelity("X180"), 6)
    1.0
    """
    if isinstance(gate, Channel):
        return gate
    if isinstance(gate, os.PathLike) or (isinstance(gate, str) and gate.lower().endswith((".npy", ".qasm"))):
        return _from_file(os.fspath(gate))
    is_listed = isinstance(gate, list | tuple) and any(map(_library_of, gate))
    if not is_listed and not _library_of(gate):
        return as_channel(gate)  # type: ignore[arg-type]
    try:
        if isinstance(gate, list | tuple):
            return as_channel(_kraus_operators(gate))
        return {"qiskit": _from_qiskit, "qutip": _from_qutip, "cirq": _from_cirq}[_library_of(gate)](gate)
    except InputError:
        raise
    except Exception as error:  # each library has its own error types
        raise InputError(f"This {type(gate).__name__} is not a quantum channel: {error}") from error


def to_process(process: object) -> Channel:
    """A gate as a `Channel`, or an OpenQASM file or a Qiskit circuit that measures as an `Instrument`.

    An outcome has the first classical bit leftmost. The maps are on the qubits that are no ancillas.
    """
    circuit = None
    if isinstance(process, str | os.PathLike) and os.fspath(process).lower().endswith(".qasm"):
        circuit = read_qasm(process)
    elif _library_of(process) == "qiskit" and getattr(process, "num_clbits", None):
        circuit = gate_circuit(process)
    if circuit is None or not circuit.num_clbits:
        return to_channel(process)
    outcomes = Space(circuit.num_clbits).outcomes
    return Instrument({bits: Channel(_outcome_map(circuit, bits)) for bits in outcomes})


def _outcome_map(circuit: Any, outcome: Sequence[str]) -> Array:
    """The transfer matrix of a circuit whose measurements give these bits, with the ancillas traced out."""
    from qiskit.quantum_info import Operator, SuperOp

    total, results = SuperOp(np.eye(4**circuit.num_qubits)), (outcome[bit] for bit in measured_bits(circuit))
    for operation, qubits in steps_of(circuit):
        if is_action(operation):
            step = Operator.from_label(next(results)) if is_measurement(operation) else operation
            total = total.compose(SuperOp(step), list(qubits))
    ptm = _from_qiskit(total).ptm
    for _ in circuit.ancillas:  # it comes in as (I + Z) / 2, and is traced out
        ptm = ptm[::4, ::4] + ptm[::4, 3::4]
    return ptm


def plain_kraus(operators: Any) -> Any:
    """A list of Qiskit's or QuTiP's Kraus operators as an array [rank, d, d], and anything else as it is."""
    if isinstance(operators, list | tuple) and len(operators) > 1 and all(map(_library_of, operators)):
        with suppress(Exception):  # each library has its own error types
            stack = _kraus_operators(operators)
            if np.allclose((dagger(stack) @ stack).sum(axis=0), np.eye(stack.shape[-1]), atol=1e-4):
                return stack
    return operators


def _library_of(item: object) -> str:
    """The library that an object is from: "qiskit", "qutip", "cirq", or "" for any other."""
    packages = {str(kind.__module__).partition(".")[0] for kind in type(item).__mro__}
    return next((name for name in ("qiskit", "qutip", "cirq") if name in packages), "")


def _kraus_operators(operators: Sequence[Any]) -> Array:
    """The matrices of one library's operators, in our order of qubits."""
    library, *others = set(map(_library_of, operators))
    if others or library == "cirq":
        raise InputError("A list must hold Kraus operators of one kind: all arrays, all Qiskit's, or all QuTiP's.")
    if library == "qutip":
        if not all(operator.isoper for operator in operators):
            raise InputError("A list of QuTiP's objects must hold Kraus operators, and no states or superoperators.")
        return np.array([operator.full() for operator in operators])
    from qiskit.quantum_info import Operator

    return np.array([Operator(operator).reverse_qargs().data for operator in operators])


def _from_file(path: str) -> Channel:
    if path.lower().endswith(".qasm"):
        circuit = read_qasm(path)
        with located(path):
            return _from_qiskit(circuit)
    matrix = load_npy(path)
    with located(path):
        return as_channel(matrix)


def _check_levels(inputs: Sequence[int], outputs: Sequence[int]) -> None:
    """Refuse what is not from qubits to as many qubits, given the levels of each subsystem."""
    if any(levels % 3 == 0 for levels in (*inputs, *outputs)):
        raise InputError(f"It acts on systems with {', '.join(map(str, inputs))} levels. {QUTRITS}")
    if math.prod(inputs) != math.prod(outputs):
        raise InputError(f"It maps {math.prod(inputs)} dimensions to {math.prod(outputs)}. {UNEQUAL_SIZES}")


def _from_qiskit(gate: Any) -> Channel:
    from qiskit.quantum_info import SuperOp

    if measured_bits(gate) if hasattr(gate, "clbits") else getattr(gate, "num_clbits", 0):
        raise InputError(_MEASURES)
    if hasattr(gate, "input_dims"):
        _check_levels(gate.input_dims(), gate.output_dims())
    qubit_count(2 ** (gate.num_qubits or 0), 2, "The dimension")
    return Channel.from_superoperator(SuperOp(gate).data).reverse_qubits()


def _from_qutip(gate: Any) -> Channel:
    import qutip

    if gate.isoper:
        return Channel.from_unitary(gate.full())
    return Channel.from_superoperator(qutip.to_super(gate).full())


def _from_cirq(gate: Any) -> Channel:
    import cirq

    if isinstance(gate, cirq.Operation | cirq.Moment):  # its own matrix does not show which qubit is which
        gate = cirq.Circuit(gate)
    if cirq.is_measurement(gate):
        raise InputError(_MEASURES)
    _check_levels(cirq.qid_shape(gate), cirq.qid_shape(gate))
    qubits = qubit_count(int(np.prod(cirq.qid_shape(gate))), 2, "The dimension")
    if cirq.has_unitary(gate):
        return Channel.from_unitary(cirq.unitary(gate))
    if not isinstance(gate, cirq.AbstractCircuit):
        return Channel.from_kraus(cirq.kraus(gate))
    total = np.eye(4**qubits)
    for moment in gate:
        total = Channel.from_kraus(cirq.kraus(moment.expand_to(gate.all_qubits()))).ptm @ total
    return Channel(total)


def to_qiskit(channel: Channel) -> Any:
    """A channel as a `qiskit.quantum_info.SuperOp`, whose qubit k is our qubit k. It needs the extra `qiskit`.

    >>> import qptwin
    >>> from qiskit.quantum_info import DensityMatrix
    >>> flip = qptwin.to_qiskit(qptwin.Channel.from_gate("X I"))
    >>> DensityMatrix.from_label("00").evolve(flip).probabilities([0]).round(6).tolist()
    [0.0, 1.0]
    """
    matrix, dims = channel.reverse_qubits().superoperator, (channel.levels,) * channel.qubits
    return optional_module("qiskit.quantum_info", "qiskit").SuperOp(matrix, dims, dims)


def to_qutip(channel: Channel) -> Any:
    """A channel as a QuTiP superoperator, [d², d²], with qubit 0 the first factor. It needs QuTiP.

    >>> import qptwin
    >>> qptwin.to_qutip(qptwin.Channel.from_gate("CZ")).iscptp
    True
    """
    import qutip

    space = [[channel.levels] * channel.qubits] * 2
    return qutip.Qobj(channel.superoperator, dims=[space, space], superrep="super")


def to_cirq(channel: Channel) -> Any:
    """A completely positive channel as a `cirq.KrausChannel`, with qubit 0 first. It needs Cirq.

    >>> import qptwin
    >>> qptwin.to_cirq(qptwin.Channel.from_gate("CZ")).num_qubits()
    2
    """
    import cirq

    return cirq.KrausChannel(list(of_qubits(channel, "to_cirq").kraus))
