import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import experiment, noisy_gate, pauli, turn
from qiskit.quantum_info import SuperOp, diamond_norm

import qptwin
from qptwin import Channel, Device, InputError

CZ = np.diag([1, 1, 1, -1])


def diagnosed(rng, kraus, target, shots=10_000, **errors):
    gate, identity = experiment(rng, kraus, shots=shots, **errors)
    return qptwin.diagnose(qptwin.fit(gate, identity=identity, target=target), diamond=False)


def test_a_planted_zz_rotation_comes_first(rng):
    for _ in range(5):
        first = diagnosed(rng, [turn("ZZ", 2) @ CZ], "CZ", spam=0.04, over_rotation=0.01).terms[0]
        assert (first.kind, first.pauli, first.significant, first.gauge_dependent) == ("hamiltonian", "ZZ", True, False)
        assert first.size.value == pytest.approx(2, abs=3.5 * first.size.stderr)
        assert first.words.startswith("ZZ over-rotation")


@pytest.mark.parametrize("label", ["ZI", "IZ"])
def test_planted_dephasing_comes_first(rng, label):
    for _ in range(5):
        # One rate has a standard error of 0.3 % at 10⁴ shots, which is too close to 1 % to rank 30 terms by.
        kraus = [0.99**0.5 * CZ, 0.1 * pauli(label) @ CZ]
        first = diagnosed(rng, kraus, "CZ", shots=100_000, spam=0.04, over_rotation=0.01).terms[0]
        assert (first.kind, first.pauli, first.significant) == ("stochastic", label, True)
        assert first.size.value == pytest.approx(0.01, abs=3.5 * first.size.stderr)
        assert first.words.endswith(f"on qubit {label.index('Z')}")


def test_exact_data_gives_the_exact_budget(rng):
    unitary = noisy_gate(rng, 2)[0]
    real = turn("XY", -3) @ unitary
    found = diagnosed(rng, [0.98**0.5 * real, 0.02**0.5 * pauli("XY") @ real], unitary, shots=None)
    assert [(term.pauli, term.size.value) for term in found.terms[:2]] == [
        ("XY", pytest.approx(-np.log(0.96) / 2)),
        ("XY", pytest.approx(-3)),
    ]
    assert Channel.from_unitary(found.nearest_unitary).process_fidelity(real) == pytest.approx(1)
    assert found.incoherent_infidelity.value == pytest.approx(0.02)
    assert found.coherent_infidelity.value == pytest.approx(0.96 * np.sin(np.radians(1.5)) ** 2)
    assert found.unitarity.value == pytest.approx((7 + 8 * 0.96**2) / 15)
    assert found.terms[0].gauge_dependent
    assert not any(term.significant for term in found.terms) and "may be noise" in found.headline
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("real", "target", "words"),
    [
        ("X87", "X90", "X under-rotation 3.00°"),
        ("mY93", "mY90", "Y over-rotation 3.00°"),
        ("X90.mZ3", "X90", "Z rotation -3.00°"),
    ],
)
def test_words_follow_the_targets_direction(rng, real, target, words):
    assert diagnosed(rng, Channel.from_gate(real).kraus, target, shots=None).terms[0].words == words


def test_spam_that_mimics_a_gate_error_is_not_claimed():
    data = qptwin.simulate("CZ", Device(readout_10=0.06), shots=10**6)
    found = qptwin.diagnose(qptwin.fit(data["CZ"], identity=data["identity"]), diamond=False)
    assert [term.words for term in found.terms if term.significant] == []
    data = qptwin.simulate("X90.Z1", Device(readout_10=0.06), shots=10**6, process="X90")
    found = qptwin.diagnose(qptwin.fit(data["X90"], identity=data["identity"]), diamond=False)
    significant = [term for term in found.terms if term.significant]
    assert significant
    assert all(term.may_be_spam and term.gauge_dependent for term in significant)
    assert "may be SPAM" in repr(found)


def test_spam_of_each_qubit_and_pair():
    def spam(**errors):
        data = qptwin.simulate("CZ", Device(**errors), shots=None)
        return qptwin.diagnose(qptwin.fit(data["CZ"], identity=data["identity"]), diamond=False)

    plain = spam(readout_01=(0.01, 0.02), readout_10=(0.05, 0.02))
    assert [(q.one_for_zero.value, q.zero_for_one.value, q.asymmetry.value) for q in plain.spam] == [
        pytest.approx((0.01, 0.05, 0.04)), pytest.approx((0.02, 0.02, 0)),
    ]  # fmt: skip
    assert (plain.spam[1].incoherent.value, plain.spam[1].coherent.value) == pytest.approx((0.03, 0))
    assert (plain.correlations[0].crosstalk[0].value, plain.correlations[0].joint_flips.value) == pytest.approx(
        (0, 0), abs=1e-12
    )
    assert spam(readout_correlation=0.02).correlations[0].crosstalk[0].value == pytest.approx(0.02)
    turned = qptwin.simulate("I Y4", shots=None)["I Y4"]
    second = qptwin.diagnose(qptwin.fit(turned, identity=turned), diamond=False).spam[1]
    assert [angle.value for angle in second.rotation] == pytest.approx([0, 4, 0], abs=0.01)
    assert (second.coherent.value, second.incoherent.value) == pytest.approx((np.sin(np.radians(2)) ** 2, 0), abs=1e-5)


def test_diamond_distance_agrees_with_qiskit_and_a_closed_form(rng):
    unitary, kraus, _ = noisy_gate(rng, 2, 0.1)
    a, b = Channel.from_kraus(kraus), Channel.from_unitary(turn("XZ", 9) @ unitary)
    expected = diamond_norm(SuperOp(a.superoperator) - SuperOp(b.superoperator), eps=1e-7) / 2
    assert qptwin.diamond_distance(a, b) == pytest.approx(expected, abs=1e-4)
    assert qptwin.diamond_distance(Channel.from_gate("X100"), "X90") == pytest.approx(np.sin(np.radians(5)), abs=1e-5)


@given(st.integers(0, 2**32), st.integers(1, 3), st.floats(1e-3, 3))
def test_the_diamond_distance_of_unitaries_follows_from_their_eigenvalues(seed, qubits, spread):
    rng = np.random.default_rng(seed)
    (target, *_), (frame, *_) = noisy_gate(rng, qubits), noisy_gate(rng, qubits)
    phases = rng.uniform(0, spread, 2**qubits)
    channel = Channel.from_unitary((frame * np.exp(1j * phases)) @ frame.conj().T @ target)
    assert qptwin.diamond_distance(channel, target) == pytest.approx(np.sin(np.ptp(phases) / 2), rel=1e-4)


def test_one_failed_metric_loses_no_other(rng, monkeypatch):
    monkeypatch.setattr("qptwin.diagnosis.diamond._ITERATIONS", 0)
    found = qptwin.diagnose(qptwin.fit(experiment(rng, [pauli("X")], shots=None)[0], target="I"))
    assert (found.terms, found.diamond_distance) == ((), None)
    assert found.coherent_share == pytest.approx(1)
    assert ["error generator" in found.notes[-2], "only known to be" in found.notes[-1]] == [True, True]


def test_runs_add_up_but_different_gates_do_not():
    data = qptwin.simulate("X92", Device(depolarizing=0.03), runs=16)
    results = qptwin.fit(data.runs("X92"), identity=data.runs(), target="X90")
    one, many = qptwin.diagnose(results[0]), qptwin.diagnose(results)
    assert many.terms[0].size.stderr == pytest.approx(one.terms[0].size.stderr / 4, rel=0.1)
    assert "<table>" in many._repr_html_()
    with pytest.raises(InputError, match="one gate"):
        qptwin.diagnose([results[0], qptwin.fit(data["X92", 0])])


def test_without_an_identity_run_no_term_is_said_to_be_safe_from_the_gauge():
    data = qptwin.simulate("X90.Z3", Device(depolarizing=0.03), shots=None, process="gate")
    standard, corrected = (qptwin.diagnose(result) for result in qptwin.fit(data, target="X90"))
    turn = next(term for term in standard.terms if (term.kind, term.pauli) == ("hamiltonian", "Y"))
    assert turn.gauge_dependent and turn.gauge_shift is None
    assert ["moves by" in repr(found) for found in (standard, corrected)] == [False, True]


def test_the_headline_is_the_costliest_error(rng):
    real = turn("ZZ", 4) @ CZ  # it has the larger worst case, but costs a tenth as much
    found = diagnosed(rng, [0.988**0.5 * real, 0.012**0.5 * pauli("IZ") @ real], "CZ", shots=10**5, spam=0.03)
    assert found.headline.startswith("Largest error: dephasing, 1.") and "led by qubit 1" in found.headline
    assert (found.terms[1].pauli, found.terms[1].significant) == ("ZZ", True)


@pytest.mark.parametrize("shots", [10**4, 10**5, 10**7])
def test_the_headline_is_never_one_that_the_gauge_could_explain(shots):
    for seed in range(4):
        data = qptwin.simulate("CZ", Device.b(), shots=shots, seed=seed)
        found = qptwin.diagnose(qptwin.fit(data["CZ"], identity=data["identity"]), diamond=False)
        assert "bit flips" not in found.headline and "random errors" not in found.headline
