"""A user's Qiskit circuit as the steps that were written, each fenced off from a compiler."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any

from qptwin._errors import InputError

Step = tuple[Any, tuple[int, ...]]
"""A Qiskit operation and its qubits."""

_UNREPORTED = ("barrier", "global_phase")
_POWER = re.compile(r"(?<=[;{}])(\s*)((?:inv\s*@\s*)?)pow\s*\(\s*(-?)\s*([0-9]{1,20})\s*\)\s*@([^;{}]*;)")
_MAX_CHARACTERS = 2**21


@cache
def standard_gates() -> dict[str, Any]:
    from qiskit.circuit.library import get_standard_gate_name_mapping

    return dict(get_standard_gate_name_mapping())


def is_library_gate(operation: Any) -> bool:
    """Whether the operation is one of Qiskit's own, and not a user's sequence under a name."""
    from qiskit.circuit import ControlledGate, Gate, Instruction

    kind = getattr(operation, "base_class", type(operation))
    if kind is ControlledGate:
        return is_library_gate(operation.base_gate)
    return kind not in (Gate, Instruction) and kind.__module__.startswith("qiskit.circuit.")


def powers_written_out(code: str) -> str:
    """OpenQASM 3 with each whole power as that many statements, on the same line. Qiskit would make one gate of it.

    >>> powers_written_out("qubit q; pow(2) @ pow(-1) @ s q;")
    'qubit q;  inv @  s q; inv @  s q;'
    """
    size = len(code)

    def repeated(match: re.Match[str]) -> str:
        nonlocal size
        space, inverse, minus, count, rest = match.groups()
        once = ("inv @ " * (bool(inverse) != bool(minus)) + rest).replace("\n", " ")
        if (size := size + len(once) * int(count)) > _MAX_CHARACTERS:
            raise InputError("its powers unfold to too many gates. Write the gate once, and use --repeats.")
        return space + once * int(count) + "\n" * match[0].lstrip().count("\n")

    replacements = 1
    while replacements:
        code, replacements = _POWER.subn(repeated, code)
    return code


def steps_of(circuit: Any) -> list[Step]:
    return [(step.operation, tuple(circuit.find_bit(qubit).index for qubit in step.qubits)) for step in circuit.data]


def measured_bits(circuit: Any) -> list[int]:
    """The classical bit of each measurement, in time order."""
    return [circuit.find_bit(bit).index for step in circuit.data for bit in step.clbits]


def append_steps(circuit: Any, steps: Iterable[Step], bits: Iterable[int]) -> Any:
    """The circuit, after the steps were added to it. Their measurements write to the `bits` in turn."""
    unused = iter(bits)
    for operation, qubits in steps:
        circuit.append(operation, qubits, [next(unused) for _ in range(operation.num_clbits)], copy=False)
    return circuit


def is_measurement(operation: Any) -> bool:
    """Whether an operation is `measure`, or IBM's `measure_2`, which is tuned for the middle of a circuit."""
    return bool(re.fullmatch(r"measure(_[0-9]+)?", operation.name)) and operation.num_clbits == 1


def unroll_steps(steps: Sequence[Step], whole: Callable[[Any], bool]) -> Iterator[Step]:
    """The steps with powers and the user's own gates written out, but for those that are to stay `whole`."""
    from qiskit.circuit import AnnotatedOperation, PowerModifier

    for written, qubits in steps:
        operation = recognised_gate(written)
        last = operation.modifiers[-1] if isinstance(operation, AnnotatedOperation) and operation.modifiers else None
        if isinstance(last, PowerModifier) and last.power == int(last.power):
            rest = operation.modifiers[:-1]
            base = AnnotatedOperation(operation.base_op, rest) if rest else operation.base_op
            once = list(unroll_steps([(base.inverse() if last.power < 0 else base, qubits)], whole))
            yield from once * abs(int(last.power))
        elif is_library_gate(operation) or getattr(operation, "definition", None) is None or whole(operation):
            yield operation, qubits
        else:
            inner = steps_of(operation.definition)
            yield from unroll_steps([(step, tuple(qubits[k] for k in wires)) for step, wires in inner], whole)


def add_barriers(steps: Sequence[Step]) -> list[Step]:
    """The steps, each followed by a barrier on its own qubits only, so that others still play beside it."""
    from qiskit.circuit import Barrier

    with_barriers: list[Step] = []
    for operation, qubits in steps:
        with_barriers.append((operation, qubits))
        if is_action(operation):
            with_barriers.append((Barrier(len(qubits)), qubits))
    return with_barriers


def is_action(operation: Any) -> bool:
    return operation.name not in _UNREPORTED


def can_shrink(operation: Any) -> bool:
    """Whether a user's gate holds an idle, or two steps in a row on the same qubits, which a compiler would merge."""
    latest: dict[int, frozenset[int]] = {}
    for step, qubits in unroll_steps(steps_of(operation.definition), lambda inner: False):
        if step.name in ("id", "delay", "barrier") or {latest.get(qubit) for qubit in qubits} == {frozenset(qubits)}:
            return True
        latest |= dict.fromkeys(qubits, frozenset(qubits))
    return False


def recognised_gate(operation: Any) -> Any:
    """Qiskit's own gate if it has this name and matrix, or else the operation. A file's `ecr` means the device's."""
    from qiskit import QiskitError
    from qiskit.quantum_info import Operator

    known = standard_gates().get(operation.name)
    if known is None or is_library_gate(operation) or len(known.params) != len(operation.params):
        return operation
    try:
        candidate = known.base_class(*operation.params)
        return candidate if Operator(candidate).equiv(Operator(operation)) else operation
    except (QiskitError, TypeError):
        return operation
