"""Gates alone and together, with a planted difference."""

import numpy as np
import pytest
from qiskit.quantum_info import PTM, Pauli, SuperOp
from scipy.linalg import expm

import qptwin
from qptwin import Channel, Device
from qptwin.diagnosis.sparse import sparse_terms
from qptwin.quantum.paulis import pauli_labels

QUIET, LOUD = Device(thermal=0.005, readout_10=0.02), Device(thermal=0.01, readout_10=0.06, readout_correlation=0.01)


def measured(alone, together, *, group=(4, 7), seed=0, runs=1, shots=20_000):
    """The readout is worse together, which must not pass for crosstalk of the gate."""
    return [
        counts.replace(physical_qubits=group, together=bool(mode))
        for mode, (gate, device) in enumerate([(alone, QUIET), (together, LOUD)])
        for counts in qptwin.simulate(gate, device, shots=shots, process="CZ", seed=2 * seed + mode, runs=runs)
    ]


def found_in(runs):
    return qptwin.crosstalk(qptwin.fit(qptwin.Dataset(runs)))


def test_a_rotation_is_named_and_an_error_of_both_sides_is_not():
    [found] = found_in(measured("CZ.(X3 I)", "CZ.(X3 I).ZZ2", runs=2))
    [term] = [term for term in found.terms if term.significant]
    assert (term.kind, term.pauli, found.significant) == ("hamiltonian", "ZZ", True)
    assert term.size.value == pytest.approx(2, abs=3.5 * term.size.stderr)
    assert str(found) == f"CZ on qubits 4 7: {term.words}"


def test_a_rate_is_named_with_its_physical_qubit_and_the_fidelity_that_it_costs():
    dephased = Channel(0.97 * Channel.from_gate("CZ").ptm + 0.03 * Channel.from_gate("CZ.(I Z180)").ptm)
    [found] = found_in(measured("CZ", dephased))
    assert found.words.startswith("Z dephasing +3.")
    assert found.words.endswith("on qubit 7")
    assert found.difference.value == pytest.approx(-0.03, abs=3.5 * found.difference.stderr)


def test_a_chip_without_crosstalk_raises_no_alarm_and_its_errors_are_right():
    found = found_in(run for k in range(10) for run in measured("CZ.ZZ4", "CZ.ZZ4", group=(2 * k, 2 * k + 1), seed=k))
    assert [each.significant for each in found] == [False] * 10
    # The worse readout shifts some rates through the gauge, which the alarm allows for. It shifts no rotation.
    sigmas = [term.size.value / term.size.stderr for each in found for term in each.terms if term.kind == "hamiltonian"]
    assert np.std(sigmas) == pytest.approx(1, abs=0.15)


def test_runs_alone_and_together_are_never_mixed(tmp_path):
    runs = measured("CZ", "CZ")
    qptwin.save_results(tmp_path / "r.qpt", qptwin.fit(qptwin.Dataset(runs)))
    corrected = [result for result in qptwin.load_results(tmp_path / "r.qpt") if result.method == "em"]
    assert [(r.together, r.job.calibration.counts.together, r.identity) for r in corrected] == [
        (mode, mode, "own run") for mode in (False, True)
    ]
    with pytest.raises(qptwin.InputError, match="one gate"):
        qptwin.diagnose(corrected)
    mixed = qptwin.fit(qptwin.Dataset(run for run in runs if run.together == (run.process == "CZ")))
    assert any("but its identity alone" in warning for warning in mixed[-1].warnings)


def test_the_fitted_terms_are_exact_for_a_planted_generator():
    """Rotations, rates and the decay of one qubit, built with Qiskit's operators."""
    rng, labels = np.random.default_rng(0), pauli_labels(2)[1:]
    angles, rates = rng.normal(0, 1, 15), rng.uniform(0, 0.002, 15)
    paulis = [Pauli(label).to_matrix() for label in labels]
    hamiltonian = sum(np.radians(angle) / 2 * pauli for angle, pauli in zip(angles, paulis, strict=True))
    jumps = [np.sqrt(rate) * pauli for rate, pauli in zip(rates, paulis, strict=True)]
    generator = -1j * (np.kron(np.eye(4), hamiltonian) - np.kron(hamiltonian.T, np.eye(4)))
    for jump in [*jumps, np.kron([[0, 0.2], [0, 0]], np.eye(2))]:
        square = jump.conj().T @ jump
        generator += np.kron(jump.conj(), jump) - (np.kron(np.eye(4), square) + np.kron(square.T, np.eye(4))) / 2
    target = Channel.from_gate("CNOT.(H T)")
    gate = Channel(PTM(SuperOp(expm(generator))).data.real @ target.ptm)
    result = qptwin.fit(qptwin.simulate(gate, Device(), shots=None)["gate"])
    found = sparse_terms(result.details.fit(result.job), target.ptm)
    rates[[labels.index("XI"), labels.index("YI")]] += 0.2**2 / 4
    np.testing.assert_allclose(found.values, [angles, rates], atol=1e-7)
