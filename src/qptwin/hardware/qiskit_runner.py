"""The whole protocol on a Qiskit sampler or backend."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from qptwin._errors import InputError, check_integer, optional_module, plural
from qptwin._progress import progress
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import IDENTITY, Dataset
from qptwin.experiment.design import Design
from qptwin.formats.qasm.reader import gate_circuit, read_qasm
from qptwin.hardware.circuit_files import checked_design, file_process, is_qasm_path, schedule
from qptwin.quantum.gates import Pulse, gate_qubits, pulse_layers


def run_on_qiskit(
    gate: Any,
    device: Any,
    *,
    qubits: Sequence[int] | None = None,
    shots: int = 4000,
    runs: int = 1,
    identity_runs: int | None = None,
    design: Design | str = "default",
    process: str | None = None,
    circuits_per_job: int | None = None,
    seed: int = 0,
) -> Dataset:
    """Run tomography of a gate and of the identity, interleaved, and return the counts.

    Args:
        gate: A gate name, a `QuantumCircuit`, a Qiskit gate or an OpenQASM file. Its qubit 0 is ours.
        device: A `BackendV2` or a `SamplerV2`. Circuits are transpiled for the backend, or for the sampler's if it
            has one; gates within a user's circuit are simplified unless barriers stand between them.
        qubits: The physical qubits, in the gate's order. By default 0, 1, ….
        shots: For each circuit.
        runs: How many runs of the gate; 0 for identity runs alone.
        identity_runs: How many of the identity; as many as of the gate by default.
        design: A `Design`, "default" or "six-state".
        process: The gate's name in the data. By default its gate name, or "gate".
        circuits_per_job: Split the work into jobs of this size. A sampler with a fixed seed repeats its random
            numbers in every job.
        seed: For the transpiler, and for a simulated backend.
    """
    qiskit = optional_module("qiskit", "qiskit")
    identity_runs = runs if identity_runs is None else identity_runs
    for name, value, least in (
        ("shots", shots, 1),
        ("runs", runs, 0),
        ("identity_runs", identity_runs, 0),
        ("The seed", seed, 0),
    ):
        check_integer(name, value, least)
    check_integer("The number of runs", runs + identity_runs, 1)
    if circuits_per_job is not None:
        check_integer("circuits_per_job", circuits_per_job, 1)
    middle, default_name = _middle(gate)
    process = process or default_name
    chosen = checked_design(design, middle.num_qubits, process)
    physical = list(range(chosen.qubits) if qubits is None else qubits)
    backend = _backend_of(device)
    for qubit in physical:
        check_integer("A physical qubit", qubit, 0, None if backend is None else backend.num_qubits - 1)
    if len(set(physical)) != len(physical) or len(physical) != chosen.qubits:
        raise InputError(f"qubits is {physical}, but the gate needs {plural(chosen.qubits, 'different qubit')}.")

    @cache
    def compiled(name: str | None) -> Any:
        """Each part is transpiled once, on its own. None is the gate."""
        wide = qiskit.QuantumCircuit(max(physical) + 1).compose(middle if name is None else _named(name), physical)
        if backend is None:
            return wide
        try:
            layout = list(range(wide.num_qubits))
            return qiskit.transpile(
                wide, backend, initial_layout=layout, routing_method="none", optimization_level=1, seed_transpiler=seed
            )
        except qiskit.transpiler.TranspilerError as error:
            raise InputError(f"The gate cannot run on the qubits {physical}. Are they coupled? {error}") from error

    @cache
    def circuit(name: str, p: int, m: int) -> Any:
        whole = qiskit.QuantumCircuit(compiled(None).num_qubits, chosen.qubits)
        for part in compiled(chosen.preps[p]), *[compiled(None)] * (name != IDENTITY), compiled(chosen.meas[m]):
            whole.compose(part, inplace=True)
        whole.measure(physical, range(chosen.qubits))
        return whole

    plan = list(schedule(chosen, process, runs, identity_runs))
    size = circuits_per_job or len(plan)
    tables: dict[tuple[str, int], Any] = {}
    with progress("Running circuits", len(plan)) as advance:
        pieces = [plan[start : start + size] for start in range(0, len(plan), size)]
        seeds = np.random.default_rng(seed).integers(2**31, size=len(pieces)).tolist()
        jobs = [
            _sampler(device, job_seed).run([circuit(name, p, m) for name, _, p, m in piece], shots=shots)
            for piece, job_seed in zip(pieces, seeds, strict=True)
        ]
        for piece, job in zip(pieces, jobs, strict=True):
            for (name, run, p, m), outcome in zip(piece, job.result(), strict=True):
                table = tables.setdefault((name, run), np.zeros(chosen.shape, int))
                table[p, m] = np.bincount(outcome.data.c.array[:, 0], minlength=chosen.shape[2])
            advance(len(piece))
    return Dataset(
        Counts(table, chosen, process=name, run=str(run)).reverse_bits() for (name, run), table in tables.items()
    )


def _middle(gate: Any) -> tuple[Any, str]:
    """The gate as a circuit that ends in a barrier, and its default process name."""
    from qiskit import QuantumCircuit
    from qiskit.circuit import Instruction

    if isinstance(gate, str) and not is_qasm_path(gate):
        return _named(gate), gate
    if isinstance(gate, Instruction):
        circuit, name = QuantumCircuit(gate.num_qubits, gate.num_clbits), "gate"
        circuit.append(gate, circuit.qubits, circuit.clbits)
    elif isinstance(gate, QuantumCircuit):
        circuit, name = gate, "gate"
    elif is_qasm_path(gate):
        circuit, name = read_qasm(gate), file_process(gate)
    else:
        raise InputError(
            f"The gate must be a name, a circuit, a Qiskit gate or a QASM file, not {type(gate).__name__}."
        )
    circuit = gate_circuit(circuit)
    circuit.barrier()
    return circuit, name


def _named(name: str) -> Any:
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(gate_qubits(name))
    for layer in pulse_layers(name):
        for pulse, qubits in layer:
            circuit.append(_operation(pulse), list(qubits))
        circuit.barrier()
    return circuit


def _operation(pulse: Pulse) -> Any:
    from qiskit.circuit import library
    from qiskit.quantum_info import Operator

    if pulse.axis:
        return getattr(library, f"R{pulse.axis}Gate")(np.radians(pulse.degrees))
    kind = f"R{pulse.paulis}" if pulse.paulis else {"P": "Phase", "CPHASE": "CPhase"}.get(pulse.family, pulse.family)
    if pulse.angles and hasattr(library, f"{kind}Gate"):
        return getattr(library, f"{kind}Gate")(*pulse.angles)
    standard = library.get_standard_gate_name_mapping().get("id" if pulse.name == "I" else pulse.name.lower())
    return standard or library.UnitaryGate(Operator(pulse.unitary).reverse_qargs())


def _backend_of(device: Any) -> Any:
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2

    if isinstance(device, BackendV2):
        return device
    if not isinstance(device, BaseSamplerV2):
        raise InputError(f"The device must be a Qiskit BackendV2 or SamplerV2, not {type(device).__name__}.")
    backend = getattr(device, "backend", None)
    return backend() if callable(backend) else backend


def _sampler(device: Any, seed: int) -> Any:
    from qiskit.primitives import BackendSamplerV2, BaseSamplerV2

    if isinstance(device, BaseSamplerV2):
        return device
    if type(device).__name__ == "IBMBackend":  # IBM's hardware runs only through its own sampler
        from qiskit_ibm_runtime import SamplerV2

        return SamplerV2(mode=device)
    simulated = hasattr(device.options, "seed_simulator")
    return BackendSamplerV2(backend=device, options={"seed_simulator": seed} if simulated else None)
