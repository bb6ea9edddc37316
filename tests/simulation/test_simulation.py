import numpy as np
import pytest
from planted import noisy_gate, turn
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error, pauli_error, thermal_relaxation_error

import qptwin
from qptwin import CLIFFORDS, Channel, Design, Device, InputError
from qptwin.simulation.cliffords import clifford_group

NOISY = Device(
    depolarizing=0.06, prep_bias=0.3, thermal=(0.01, 0.03), readout_01=(0.02, 0.01), readout_10=(0.04, 0.07),
    readout_correlation=0.03, over_rotation=0.02, t1=(3.0, 5.0), t2=(2.0, 6.0),
)  # fmt: skip


def aer_table(device, kraus, angle):
    """The same noisy circuits in Aer, with every part of the readout as a channel. `angle` bends each pulse."""

    def classical(matrix):
        """A stochastic matrix, with qubit 0 leftmost, as a channel."""
        units = np.eye(len(matrix))
        jumps = [np.sqrt(matrix[i, j]) * np.outer(units[i], units[j]) for i, j in np.argwhere(matrix)]
        return Kraus(jumps)

    def pulses(label):
        circuit = QuantumCircuit(2)
        for q, word in enumerate(label.split()):
            if word != "I":
                degrees = float(word.lstrip("mXY")) * (-1 if word[0] == "m" else 1)
                getattr(circuit, "rx" if "X" in word else "ry")(np.radians(angle(degrees)), q)
            circuit.append(Kraus(thermal_relaxation_error(device.t1[q], device.t2[q], device.pulse_time)), [q])
        return circuit

    start, gate, readout = (QuantumCircuit(2) for _ in range(3))
    gate.append(Kraus(list(kraus)), [1, 0])
    for q, (zero, one) in enumerate(zip(device.readout_01, device.readout_10, strict=True)):
        start.append(Kraus(pauli_error([("X", device.thermal[q]), ("I", 1 - device.thermal[q])])), [q])
        start.append(Kraus(depolarizing_error(device.depolarizing * device.prep_bias, 1)), [q])
        readout.append(Kraus(depolarizing_error(device.depolarizing * (1 - device.prep_bias), 1)), [q])
        readout.append(classical(np.array([[1 - zero, one], [zero, 1 - one]])), [q])
    c = device.readout_correlation
    for copied in [0, 3, 0, 3], [0, 0, 3, 3]:
        readout.append(classical((1 - c) * np.eye(4) + c * np.eye(4)[:, copied]), [1, 0])
    readout.save_probabilities([1, 0])
    design = Design.default(2)
    firsts = [start.compose(pulses(prep)).compose(gate) for prep in design.preps]
    lasts = [pulses(meas).compose(readout) for meas in design.meas]
    circuits = [first.compose(last) for first in firsts for last in lasts]
    result = AerSimulator(method="density_matrix", max_parallel_threads=1).run(circuits, shots=1).result()
    return np.reshape([result.data(k)["probabilities"] for k in range(len(circuits))], design.shape)


def test_probabilities_agree_with_aer(rng):
    kraus = noisy_gate(rng, 2, 0.1)[1]
    expected = aer_table(NOISY, kraus, lambda degrees: 1.02 * degrees)
    np.testing.assert_allclose(qptwin.simulate(kraus, NOISY, shots=None)["gate"].array, expected, atol=1e-9)


def test_jitter_in_every_shot_agrees_with_an_average_in_aer(rng):
    kraus = noisy_gate(rng, 2, 0.1)[1]
    device = NOISY.replace(jitter=0.2, over_rotation=0)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    tables = [aer_table(device, kraus, lambda a, u=u: a * (1 + 0.1 * u) if abs(a) == 90 else a) for u in nodes]
    np.testing.assert_allclose(
        qptwin.simulate(kraus, device, shots=None)["gate"].array, np.tensordot(weights / 2, tables, 1), atol=1e-6
    )


@pytest.mark.parametrize(("width", "half", "full"), [("code", 9, 0), ("text", 36, 36), ("experiment", 18, 36)])
def test_jitter_widths(width, half, full):
    runs = qptwin.simulate(
        None, Device(jitter=0.2, jitter_width=width, jitter_redraw="run"), shots=None, runs=400
    ).runs()
    angles = np.degrees(np.arccos(np.clip([run.array[[1, 3], 0] @ [1, -1] for run in runs], -1, 1)))
    assert np.abs(angles - [90, 180]).max(axis=0) == pytest.approx([half, full], rel=0.03, abs=0.01)


def test_jitter_redraws():
    def tables(redraw):
        return np.array(
            [
                run.array
                for run in qptwin.simulate(None, Device(jitter=0.3, jitter_redraw=redraw), shots=None, runs=2000)
            ]
        )

    shot, circuit, run = map(tables, ("shot", "circuit", "run"))
    assert np.ptp(shot, axis=0).max() < 1e-12
    np.testing.assert_allclose(circuit.mean(axis=0), shot[0], atol=0.006)
    assert abs(np.corrcoef(circuit[:, 1, 0, 0], circuit[:, 2, 0, 0])[0, 1]) < 0.1
    np.testing.assert_allclose(run[:, 1, 0, 0], run[:, 2, 0, 0], atol=1e-9)


def test_a_gate_and_its_identity_share_their_conditions_and_the_seed_decides():
    device = Device(depolarizing=0.2, prep_bias=None, drift=0.1)
    data = qptwin.simulate("I", device, shots=None, runs=5)
    np.testing.assert_allclose(data["I", 3].array, data["identity", 3].array)
    assert not np.allclose(data["I", 3].array, data["I", 4].array)
    first, again, other = (qptwin.simulate("H", device, seed=seed)["H"].array for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


def test_random_channels_have_their_rank_and_unitaries_are_haar():
    assert [len(qptwin.random_channel(2, rank=rank).kraus) for rank in (1, 5, 16)] == [1, 5, 16]
    assert qptwin.random_channel(3).is_cptp()
    traces = np.array([16 * qptwin.random_channel(2, rank=1, seed=seed).chi[0, 0].real for seed in range(2000)])
    assert (traces.mean(), (traces**2).mean()) == pytest.approx((1, 2), rel=0.15)


def test_presets_match_the_papers_tables():
    for loss, assignment in (0, 0.9565), (0.4, 0.8740):
        device = Device.a(loss)
        assert 1 - (device.readout_01 + device.readout_10) / 2 == pytest.approx(assignment, abs=1e-9)
    assert Device.a(0.4).thermal > 2 * Device.a().thermal
    assert Device.a().gate("X90").average_gate_fidelity("X90") == pytest.approx(0.99963)
    assert Device.b().gate("CZ").average_gate_fidelity("CZ") == pytest.approx(0.9923)
    assert Device.b().gate("CZ").is_cptp()
    identity = qptwin.simulate("CZ", Device.b(), shots=None)["identity"]
    assert qptwin.fit(identity).process_fidelity.value == pytest.approx(0.94, abs=0.003)


def test_the_clifford_groups():
    assert len({np.rint(Channel.from_gate(name).ptm).astype(int).tobytes() for name in CLIFFORDS}) == 24
    assert np.mean([len(name.split(".")) for name in CLIFFORDS]) == 1.875
    assert len(clifford_group(2)) == 11520
    assert np.mean([layers.count("CZ") for layers in clifford_group(2).entanglers]) == 1.5


@pytest.mark.parametrize(("qubits", "gate"), [(1, None), (1, "H"), (2, "CNOT")])
def test_rb_simulates_its_own_sequences(qubits, gate):
    device = Device(t1=5.0, t2=4.0, gate_fidelity=0.9)
    [sequences] = qptwin.rb_sequences(qubits, [4], sequences=3, interleaved=gate, seed=7)
    survival = qptwin.simulate_rb(device, qubits, [4], sequences=3, interleaved=gate, shots=None, seed=7)[0]
    for names, expected in zip(sequences, survival, strict=True):
        ideal, real = (
            np.linalg.multi_dot([d.gate(name).superoperator for name in names[::-1]]) for d in (Device(), device)
        )
        assert Operator(ideal).equiv(np.eye(4**qubits))
        assert real[0, 0] == pytest.approx(expected)


def test_the_identity_is_chosen_by_any_truth_value():
    assert [len(qptwin.simulate("X90", identity=each).processes) for each in (np.True_, np.False_, None)] == [2, 1, 1]


def test_a_channel_named_identity_keeps_the_identitys_schedule():
    schedule = {"runs": 4, "identity_every": 2, "sentinels": [("I", "I")]}
    data = qptwin.simulate(Channel(np.diag([1, 0.9, 0.9, 0.9])), process="identity", identity=False, **schedule)
    assert [(run.run, run.measured.sum()) for run in data] == [("0", 1), ("2", 1)]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Device(thermal=-0.1), "thermal is -0.1"),
        (lambda: Device(jitter=float("nan")), "jitter is nan"),
        (lambda: Device(t1=1, t2=3), "twice t1"),
        (lambda: Device(jitter_redraw="day"), "shot, circuit, run"),
        (lambda: Device.a(1.5), "readout_loss"),
        (lambda: qptwin.simulate("CCZ", Device.b()), "has 2 qubits"),
        (lambda: qptwin.simulate("X", shots=0.5), "whole number"),
        (lambda: qptwin.simulate("CCZ", runs=10**6), "limit"),
        (lambda: qptwin.simulate(turn("X", 9)[None] * 2), "not completely positive and trace"),
        (lambda: qptwin.rb_sequences(1, [2], interleaved="T"), "not a Clifford"),
        (lambda: qptwin.fit_rb([1, 2, 3, 4], [0.9] * 4, qubits=1), "no exponential decay"),
        (lambda: qptwin.fit_rb([1, 2, 3, 4], [90, 80, 72, 66], qubits=1), r"in \[0, 1\]"),
    ],
)
def test_bad_parameters_are_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
