import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import quantum_info as qi

from qptwin import Channel, InputError
from qptwin.quantum.paulis import from_coordinates, pauli_matrices, to_coordinates
from qptwin.quantum.random import random_kraus, random_ptms

seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_forms_agree_with_qiskit(rng, qubits):
    kraus = random_kraus(rng, 1, qubits, 3)[0]
    ours, theirs = Channel.from_kraus(kraus), qi.Kraus(list(kraus))
    np.testing.assert_allclose(ours.ptm, qi.PTM(theirs).data, atol=1e-12)
    np.testing.assert_allclose(ours.chi, qi.Chi(theirs).data / 2**qubits, atol=1e-12)
    np.testing.assert_allclose(ours.choi, qi.Choi(theirs).data, atol=1e-12)
    np.testing.assert_allclose(ours.superoperator, qi.SuperOp(theirs).data, atol=1e-12)


@given(seeds, st.integers(1, 3))
def test_every_form_round_trips(seed, qubits):
    channel = Channel(random_ptms(np.random.default_rng(seed), 1, qubits)[0])
    assert channel.is_cptp()
    assert np.trace(channel.chi) == pytest.approx(1)
    for form in "chi", "choi", "superoperator", "kraus":
        back = getattr(Channel, f"from_{form}")(getattr(channel, form))
        np.testing.assert_allclose(back.ptm, channel.ptm, atol=1e-10)


def test_transfer_matrix_follows_its_definition(rng):
    kraus, paulis = random_kraus(rng, 1, 2, 2)[0], pauli_matrices(2)
    expected = np.einsum("iab,kbc,jcd,kad->ij", paulis, kraus, paulis, kraus.conj()).real / 4
    np.testing.assert_allclose(Channel.from_kraus(kraus).ptm, expected, atol=1e-12)


def test_coordinates_round_trip(rng):
    vectors = rng.standard_normal((3, 16))
    operators = from_coordinates(vectors)
    np.testing.assert_allclose(operators, np.einsum("ki,iab->kab", vectors, pauli_matrices(2)) / 2)
    np.testing.assert_allclose(to_coordinates(operators), vectors)


@pytest.mark.parametrize("rank", [1, 2, 16])
def test_fidelities_agree_with_qiskit(rng, rank):
    a, b = random_kraus(rng, 1, 2, 5)[0], random_kraus(rng, 1, 2, rank)[0]
    expected = qi.state_fidelity(*(qi.Choi(qi.Kraus(list(k))).data / 4 for k in (a, b)))
    assert Channel.from_kraus(a).process_fidelity(b) == pytest.approx(expected, abs=1e-7)
    assert Channel.from_kraus(a).average_gate_fidelity(b) == pytest.approx((4 * expected + 1) / 5, abs=1e-7)


def test_composition_tensor_and_reversal():
    gate = Channel.from_gate
    assert (gate("Y90") @ gate("X90")).process_fidelity("X90.Y90") == pytest.approx(1)
    assert gate("H").tensor("T").process_fidelity("H T") == pytest.approx(1)
    assert gate("H T X90").reverse_qubits().process_fidelity("X90 T H") == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Channel(np.eye(3)), "must be one of 4, 16"),
        (lambda: Channel(np.full((4, 4), np.nan)), "finite"),
        (lambda: Channel(1j * np.eye(4)), "is real"),
        (lambda: Channel.from_unitary([[1, 1], [0, 1]]), "not unitary"),
        (lambda: Channel.from_chi(np.triu(np.ones((4, 4)))), "not Hermitian"),
        (lambda: Channel(np.diag([1, 1, -1, 1])).kraus, "not completely positive"),
        (lambda: Channel.from_gate("X").process_fidelity("CZ"), "1 and on 2 qubits"),
        (lambda: Channel.from_gate("CZ").process_fidelity(qi.Operator(np.eye(4))), "to_channel"),
    ],
)
def test_bad_matrices_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
