"""The runner's long checks on simulators: pytest benchmarks/test_runner_studies.py

Those that come from tests/hardware run there on fewer qubits, or on one kind of device.
"""

from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
from hardware import test_chips, test_running
from qiskit.circuit.library import CPhaseGate, RXGate
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error

import qptwin

run = run_path(Path(__file__).parents[1] / "tests/conftest.py")["run"]


def test_a_two_qubit_gate_set_gives_its_planted_errors(tmp_path):
    """Each gate has an error of its own, and the physical qubits are out of order."""
    noise, turn, phase = NoiseModel(["rx", "ry", "cz"]), np.radians(8), np.radians(12)
    noise.add_quantum_error(coherent_unitary_error(Operator(RXGate(turn))), "rx", [3])
    for name, qubit, rate in ("ry", 3, 0.02), ("rx", 1, 0.04):
        noise.add_quantum_error(depolarizing_error(rate, 1), name, [qubit])
    noise.add_quantum_error(depolarizing_error(0.016, 2).compose(CPhaseGate(phase)), "cz", [3, 1])
    noise.add_readout_error(ReadoutError([[0.98, 0.02], [0.08, 0.92]]), [3])
    device, names = AerSimulator(noise_model=noise, max_parallel_threads=1), "X90 I,Y90 I,I X90,I Y90,CZ"
    gates = qptwin.gst(
        qptwin.run_on_qiskit(names, device, gate_set=4, qubits=[3, 1], shots=500, out=tmp_path / "a.csv")
    )
    truths = {
        "Gxpi2:0": np.cos(turn / 2) ** 2,
        "Gypi2:0": 1 - 0.02 * 3 / 4,
        "Gxpi2:1": 1 - 0.04 * 3 / 4,
        "Gypi2:1": 1,
        "Gcphase:0:1": 0.984 * abs(3 + np.exp(1j * phase)) ** 2 / 16 + 0.001,
    }
    for label, truth in truths.items():
        fidelity = gates[label].process_fidelity
        assert fidelity.unclipped == pytest.approx(truth, abs=3.5 * fidelity.stderr) and fidelity.stderr < 2e-3
    assert abs(gates.misfit_sigmas) < 3.5


def test_a_zz_rotation_between_two_couplers_is_named(run):
    test_chips.test_a_zz_rotation_between_two_groups_is_named(run, "CZ", [[0, 1], [2, 3]])


def test_ibms_sampler_on_a_fake_device():
    test_running.test_the_protocol_on_a_fake_ibm_device(as_sampler=True)


def test_two_qubits_with_two_ancillas(run, tmp_path):
    test_running.test_ancillas_are_entangled_and_left_alone(run, tmp_path, "CNOT", [1, 0, 3, 2], "2,3")


def test_the_files_of_a_two_qubit_circuit(run, tmp_path):
    test = test_running.test_playing_the_files_and_filling_the_template_finds_the_gate
    test(run, tmp_path, "gate.qasm", test_running.QASM2)
