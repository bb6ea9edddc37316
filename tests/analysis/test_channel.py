"""The channel of a corrected fit, and its Pauli rates."""

import lindblad
import numpy as np
import pytest
import random_devices as devices
from hypothesis import given
from hypothesis import strategies as st
from lindblad import by_rows, fitted, learnable_rates, pauli_noise, random_qubits, runs_of
from planted import experiment, noisy_gate
from qiskit.quantum_info import PTM, Chi, Operator, process_fidelity
from random_experiments import draw
from scipy.stats import unitary_group

import qptwin

CZ = np.diag([1.0, 1, 1, -1])


@pytest.mark.parametrize("qubits", [1, 2, 3])
@pytest.mark.parametrize("kind", ["Clifford", "Haar"])
def test_learnable_rates_survive_each_qubits_own_spam(rng, qubits, kind):
    for _ in range(4 - qubits):
        target = unitary_group.rvs(2**qubits, random_state=rng)
        target = lindblad.random_clifford(rng, qubits) if kind == "Clifford" else target
        true = lindblad.faulty_gate(rng, target, 0.01)
        channel = fitted(runs_of(true, random_qubits(rng, qubits)), target).channel
        assert learnable_rates(by_rows(channel), target) == pytest.approx(learnable_rates(true, target), abs=3e-4)


@pytest.mark.parametrize("options", [{}, {"estimator": "mle"}, {"prep_share": 0}])
def test_rates_that_the_gate_keeps_stay_and_the_others_keep_their_sums(rng, options):
    true = pauli_noise({"IZ": 0.01, "ZZ": 0.006, "XI": 0.004, "YX": 0.002}) @ devices.superoperator(CZ)
    rates = fitted(runs_of(true, random_qubits(rng, 2), shots=10**8), "CZ", **options).pauli_rates
    sums = rates["IZ"], rates["ZZ"], rates["XI"] + rates["XZ"], rates["YX"] + rates["XY"], rates["ZI"] + rates["IX"]
    assert sums == pytest.approx((0.01, 0.006, 0.004, 0.002, 0), abs=3e-4)


def test_a_difference_that_no_spam_error_explains_is_kept(rng):
    true = pauli_noise({"Z": 0.1}) @ devices.superoperator(devices.expm(-1j * devices.rotation(X=90)))
    rates = fitted(runs_of(true, (devices.Qubit(0.002, (0.003, 0.005)),)), "X90").pauli_rates
    assert (rates["X"], rates["Y"], rates["Z"]) == pytest.approx((0, 0, 0.1), abs=0.005)


def test_shot_noise_adds_no_error(rng):
    true = pauli_noise({"IZ": 0.004, "XI": 0.004}) @ devices.superoperator(CZ)
    errors = [
        1 - fitted(runs_of(true, random_qubits(rng, 2), rng, 10**4), "CZ").channel.process_fidelity("CZ")
        for _ in range(100)
    ]
    assert np.mean(errors) == pytest.approx(0.008, abs=0.001)


@given(st.integers(0, 2**32), st.integers(1, 2), st.sampled_from([30, 1000, 10**6]), st.floats(0, 1))
def test_it_is_physical_and_has_the_quoted_fidelity(seed, qubits, shots, infidelity):
    rng = np.random.default_rng(seed)
    unitary, kraus, _ = noisy_gate(rng, qubits, infidelity**3)
    gate, identity = experiment(rng, kraus, shots=shots * 4**qubits, spam=0.03)
    result = qptwin.fit(gate, identity=identity, target=unitary)
    theirs = PTM(result.channel.ptm)
    assert theirs.is_cptp()
    assert process_fidelity(theirs, Operator(unitary)) == pytest.approx(result.process_fidelity.value, abs=1e-8)
    rates = np.diag(Chi(theirs.dot(PTM(Operator(unitary).adjoint()))).data).real / 2**qubits
    assert list(result.pauli_rates.values()) == pytest.approx(rates[1:], abs=1e-8)


@pytest.mark.parametrize(
    "features", ["loss", "phases", "repeats", "ancillas", "expectations", "readout", "pool", "loss+repeats"]
)
def test_so_it_is_with_every_feature(features):
    result = draw(f"{'recorded-leak' if 'loss' in features else 'clean'}/{features}/0").fit()
    assert np.linalg.eigvalsh(result.channel.choi)[0] > -1e-12
    assert result.channel_fidelity == pytest.approx(
        result.process_fidelity.value, abs=0.05 * result.process_fidelity.stderr
    )
    assert result.channel.ptm[0, 0] == pytest.approx(result.survival.value if result.survival else 1, abs=1e-4)


def test_repeats_give_a_channel_that_predicts_a_long_train(rng):
    causes = lindblad.Causes.random(rng, devices.CZ, 3e-4)
    result = fitted(runs_of(causes.channel, random_qubits(rng, 2), rng, 1000, (1, 3, 10, 37, 150)), "CZ")
    real, told = (
        devices.overlap(np.linalg.matrix_power(each, 100), np.eye(4))
        for each in (causes.channel, by_rows(result.channel))
    )
    assert result.channel_fidelity == pytest.approx(result.process_fidelity.value, abs=1e-9)
    assert told == pytest.approx(real, abs=0.005)


@pytest.mark.parametrize("options", [{}, {"correction": "paper"}, {"estimator": "linear"}])
def test_the_rates_of_every_method_add_up_to_its_infidelity(options):
    for result in qptwin.fit(qptwin.simulate("CZ", qptwin.Device.b()), **options):
        rates = result.to_dict()["pauli_rates"]
        assert list(rates) == lindblad.pauli_strings(2)[1:] and min(rates.values()) >= 0
        assert sum(rates.values()) == pytest.approx(1 - result.process_fidelity.value)


def test_there_are_no_rates_without_a_unitary_target():
    data = qptwin.simulate("X90", process="gate")
    reset = [[[1, 0], [0, 0]], [[0, 1], [0, 0]]]
    assert [qptwin.fit(data, target=target)[-1].pauli_rates for target in (None, reset)] == [None, None]
