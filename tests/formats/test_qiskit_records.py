"""qiskit-experiments' own records of instruments, of states and of IQ points."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_experiments.library import MitigatedStateTomography, ProcessTomography, StateTomography

import qptwin


def records_of(experiment, shots, **options):
    backend = AerSimulator(seed_simulator=1, max_parallel_threads=1, **options)
    return experiment.run(backend, shots=shots, analysis=None).block_for_results().data()


def test_conditional_bits_are_mid():
    circuit = QuantumCircuit(2, 3)
    circuit.measure([0, 1], [2, 0])
    circuit.x(1)
    inputs = [((p0, p1), (0, 0)) for p0 in range(2) for p1 in range(2)]
    experiment = ProcessTomography(circuit, conditional_circuit_clbits=[2, 0], basis_indices=inputs)
    counts = qptwin.from_qiskit_records(records_of(experiment, 10))
    assert counts.design.preps == ("I I", "I X180", "X180 I", "X180 X180")
    for k, label in enumerate(("00", "01", "10", "11")):
        assert counts.mid[label][k, 0, k ^ 1] == counts.mid[label].sum() == 10


@pytest.mark.parametrize("kind", [StateTomography, MitigatedStateTomography])
def test_states_keep_their_qubits(kind, run, tmp_path):
    circuit, noise = QuantumCircuit(2), NoiseModel()
    circuit.u(1.0, 0.7, 0, 0)
    circuit.cx(0, 1)
    circuit.u(0.5, 2.0, 1.0, 1)
    noise.add_readout_error(ReadoutError([[1, 0], [0.2, 0.8]]), [0])
    (tmp_path / "r.json").write_text(json.dumps(records_of(kind(circuit), 4000, noise_model=noise)))
    run("convert", "r.json", "--from", "qiskit", "--process", "psi", "--out", "psi.csv")
    data, vector = qptwin.read("psi.csv"), Statevector(circuit).reverse_qargs().data
    ideal = np.einsum("i,moij,j->mo", vector.conj(), data["psi"].design.effects, vector).real
    confusion = np.kron([[1, 0], [0.2, 0.8]], np.eye(2))
    np.testing.assert_allclose(data["psi"].frequencies[0], ideal @ confusion, atol=0.03)
    assert ("identity" in data) == (kind is MitigatedStateTomography)
    if "identity" in data:
        np.testing.assert_allclose(data["identity"].frequencies[:, 0], confusion[[0, 3]], atol=0.03)


def test_each_state_keeps_the_calibration_of_its_own_records(run, tmp_path):
    circuit, noise = QuantumCircuit(1), NoiseModel()
    circuit.h(0)
    noise.add_readout_error(ReadoutError([[0.9, 0.1], [0.2, 0.8]]), [1])
    for qubit, name in enumerate("ab"):
        experiment = MitigatedStateTomography(circuit, physical_qubits=[qubit])
        (tmp_path / name).write_text(json.dumps(records_of(experiment, 4000, noise_model=noise)))
    run("convert", "a", "b", "--from", "qiskit", "--process", "a", "--process", "b", "--out", "states.csv")
    corrected = [each.state_fidelity.unclipped for each in qptwin.state("states.csv", target="+")[1::2]]
    assert corrected == pytest.approx([1, 1], abs=0.03)
