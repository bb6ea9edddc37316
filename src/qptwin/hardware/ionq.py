"""IonQ's devices through qiskit-ionq. Only their native gates pass its compiler as they are."""

import math
from typing import Any

from qptwin._errors import InputError
from qptwin.hardware.instructions import InstructionSet

MOST_SHOTS = 10_000
FAILURE = "IonQJobFailureError"
"""What the client raises when it is asked about a job that has failed."""

# As the angle and the phase of a rotation, in turns.
_FIXED = {"x": (0.5, 0.0), "y": (0.5, 0.25), "sx": (0.25, 0.0), "sxdg": (-0.25, 0.0)}
_PHASES = {"rx": 0.0, "ry": 0.25, "rxx": 0.0, "ryy": 0.25, "rzz": 0.0}
_PULSES = {0.25: "gpi2", 0.5: "gpi"}
_WIDEST = 0.25
"""The greatest angle of an entangling gate."""
_REFUSED = {
    "id": "qiskit-ionq drops it, so no idle would be played",
    "measure": "qiskit-ionq would send the circuit through IonQ's compiler",
    "reset": "qiskit-ionq would send the circuit through IonQ's compiler",
}


def usual_options(backend: Any) -> Any:
    """A backend's default options."""
    return getattr(backend, "_default_options")()  # noqa: B009


def run_options(backend: Any) -> dict[str, Any]:
    """The options that make a job play as written. By default IonQ averages over other qubits and pulses."""
    from qiskit_ionq import ErrorMitigation

    if backend.gateset() != "native":
        raise InputError(
            "IonQ's compiler may merge or cancel gates that are not native. Take the backend with "
            'provider.get_backend(name, gateset="native").'
        )
    return {"error_mitigation": ErrorMitigation.NO_DEBIASING}


def native_gate(operation: Any, instructions: InstructionSet) -> Any:
    """The one native gate that plays a step, or else the step itself. One that cannot play as written is refused."""
    name = operation.name
    if name in _REFUSED:
        raise InputError(f"{name} cannot be played on IonQ: {_REFUSED[name]}.")
    if name not in (*_FIXED, *_PHASES, "r"):
        return operation
    turns = [float(angle) / math.tau for angle in operation.params]
    angle, phase = _FIXED.get(name) or (turns[0], _PHASES.get(name, turns[-1]))
    size, drive_phase = round(abs(angle), 12), (phase + 0.5 * (angle < 0)) % 1
    if operation.num_qubits == 1:
        gate = instructions.with_parameters(_PULSES.get(size, ""), [drive_phase])
    elif name == "rzz":
        gate = instructions.with_parameters("zz", [size]) if angle > 0 and size <= _WIDEST else None
    else:
        gate = instructions.with_parameters("ms", [drive_phase, phase, size]) if size <= _WIDEST else None
    return operation if gate is None else gate
