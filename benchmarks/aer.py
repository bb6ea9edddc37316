"""qiskit-experiments' estimates and ours, on the same noisy Aer device: python benchmarks/aer.py"""

import numpy as np
from common import header, row
from qiskit import QuantumCircuit
from qiskit.quantum_info import SuperOp, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, pauli_error, thermal_relaxation_error
from qiskit_experiments.library import MitigatedProcessTomography, ProcessTomography

import qptwin

SEEDS = 40
SHOTS = 4000


def device(qubits):
    """A circuit of one noisy gate, its true process fidelity, and the noise model.

    Aer starts in a perfect state, so the preparation error is on the pulses that the tomography uses.
    """
    circuit, pulses = QuantumCircuit(qubits), ["id", "x", "rx", "ry", "h", "s", "sdg"]
    relaxation = thermal_relaxation_error(60, 40, 0.4)
    if qubits == 1:
        circuit.t(0)
        name, error = "t", relaxation.compose(depolarizing_error(0.01, 1))
    else:
        circuit.cx(0, 1)
        name, error = (
            "cx",
            relaxation.expand(pauli_error([("Z", 0.005), ("I", 0.995)])).compose(depolarizing_error(0.01, 2)),
        )
    noise = NoiseModel([*pulses, name])
    noise.add_all_qubit_quantum_error(error, name)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.008, 1), pulses)
    for qubit in range(qubits):
        noise.add_readout_error(ReadoutError([[0.99, 0.01], [0.03 + 0.02 * qubit, 0.97 - 0.02 * qubit]]), [qubit])
    return circuit, process_fidelity(SuperOp(error)), noise


def main():
    names = "`ProcessTomography`", "`MitigatedProcessTomography`", "qptwin", "its mean error bar", "coverage"
    header(f"Process fidelity: mean ± its error over {SEEDS} seeds, {SHOTS} shots", "gate", "true", *names)
    for qubits in 1, 2:
        circuit, truth, noise = device(qubits)
        values, found = [], []
        for seed in np.random.default_rng(0).integers(2**31, size=SEEDS).tolist():
            backend = AerSimulator(
                method="density_matrix", noise_model=noise, seed_simulator=seed, max_parallel_threads=1
            )
            theirs = [
                kind(circuit)
                .run(backend, shots=SHOTS, backend_run=True)  # its own sampler would ignore the seed
                .block_for_results()
                .analysis_results("process_fidelity", dataframe=True)
                .iloc[0]
                .value
                for kind in (ProcessTomography, MitigatedProcessTomography)
            ]
            found.append(
                qptwin.fit(qptwin.run_on_qiskit(circuit, backend, shots=SHOTS, seed=seed), target=circuit)[
                    1
                ].process_fidelity
            )
            values.append([*theirs, found[-1].unclipped])
        cells = [f"{column.mean():.4f} ± {column.std(ddof=1) / np.sqrt(SEEDS):.4f}" for column in np.transpose(values)]
        held = sum(f.low <= truth <= f.high for f in found)
        row(
            ("T", "CNOT")[qubits - 1],
            f"{truth:.4f}",
            *cells,
            f"{np.mean([f.stderr for f in found]):.4f}",
            f"{held} of {SEEDS}",
        )


if __name__ == "__main__":
    main()
