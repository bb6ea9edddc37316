"""The real Stim and Aer, on circuits of 20 gates, against planted errors that differ between the qubits."""

import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import stim
from planted import pauli, turn
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

import qptwin
from qptwin import Channel, InputError
from qptwin.quantum.gates import gate_unitary

DEPTH, SHOTS = 20, 200_000
RATES = {
    "X90": {"X": 0.002, "Z": 0.012},
    "CNOT": {"IZ": 0.010, "ZZ": 0.006, "XI": 0.004, "YX": 0.002},
    "CZ H": {"IIZ": 0.03, "XII": 0.012, "IYX": 0.005},
}


def with_paulis(gate, rates):
    """Kraus operators of the gate, and then these errors."""
    unitary = gate_unitary(gate)
    chances = {"I" * len(next(iter(rates))): 1 - sum(rates.values())} | rates
    return np.array([np.sqrt(chance) * pauli(label) @ unitary for label, chance in chances.items()])


def with_decay(gate, damping=0.02):
    """The gate, a turn of its last qubit, and relaxation of its first."""
    unitary = gate_unitary(gate)
    rest = np.eye(len(unitary) // 2)
    decay = np.diag([1, np.sqrt(1 - damping)]), np.diag([np.sqrt(damping)], 1)
    return np.array([np.kron(each, rest) @ np.kron(rest, turn("Y", 2)) @ unitary for each in decay])


def fitted(kraus, process, *, on=None, together=False, **options):
    data = qptwin.simulate(kraus, shots=None, process=process)
    return qptwin.fit(qptwin.Dataset(each.replace(physical_qubits=on, together=together) for each in data), **options)


def start(qubits):
    return reduce(np.kron, (turn("Y", 50 + 25 * k) for k in range(qubits)))[:, 0]


def evolved(kraus, vector):
    state = np.outer(vector, vector.conj())
    for _ in range(DEPTH):
        state = sum(each @ state @ each.conj().T for each in kraus)
    return state


def in_aer(model, qubits, play):
    """The state of these qubits, the first leftmost, after `start` and 20 calls of `play`."""
    circuit = QuantumCircuit(max(qubits) + 1)
    for k, qubit in enumerate(qubits):
        circuit.u(np.radians(50 + 25 * k), 0, 0, qubit)
    for _ in range(DEPTH):
        play(circuit)
    circuit.save_density_matrix(qubits[::-1])
    simulator = AerSimulator(method="density_matrix", noise_model=model, max_parallel_threads=1)
    return np.asarray(simulator.run(circuit, shots=1).result().data()["density_matrix"])


def assert_aer_plays(model, kraus, qubits, play):
    np.testing.assert_allclose(in_aer(model, qubits, play), evolved(kraus, start(len(qubits))), atol=2e-4)


@pytest.mark.parametrize("basis", "ZX")
@pytest.mark.parametrize(
    ("gate", "qubits", "line"),
    [("X90", (2,), "SQRT_X 2"), ("CNOT", (3, 1), "CX 3 1"), ("CZ H", (4, 0, 2), "CZ 4 0\nH 2")],
)
def test_stim_predicts_twenty_gates(gate, qubits, line, basis):
    kraus, wires = with_paulis(gate, RATES[gate]), " ".join(map(str, qubits))
    body = (stim.Circuit(line) + qptwin.to_stim(fitted(kraus, gate, on=qubits))) * DEPTH
    circuit = stim.Circuit(f"R{basis} {wires}") + body + stim.Circuit(f"M{basis} {wires}")
    outcomes = circuit.compile_sampler(seed=0).sample(SHOTS) @ 2 ** np.arange(len(qubits))[::-1]
    frame = gate_unitary(" ".join({"Z": "I", "X": "H"}[basis] * len(qubits)))
    truth = np.diag(frame @ evolved(kraus, frame[:, 0]) @ frame).real
    np.testing.assert_allclose(np.bincount(outcomes, minlength=len(truth)) / SHOTS, truth, atol=2 / SHOTS**0.5)


def test_a_chain_gives_each_error_its_own_chance():
    rates = {"IIX": 0.2, "IXI": 0.15, "XII": 0.1}
    circuit = qptwin.to_stim(fitted(with_paulis("I I I", rates), "I I I")) + stim.Circuit("M 0 1 2")
    flips = circuit.compile_sampler(seed=0).sample(SHOTS)
    np.testing.assert_allclose(flips.mean(axis=0), [0.1, 0.15, 0.2], atol=2 / SHOTS**0.5)
    assert flips.sum(axis=1).max() == 1


@pytest.mark.parametrize(
    ("gate", "on", "qubits", "play"),
    [
        ("X90", None, (1,), lambda c: c.sx(1)),
        ("X90", (2,), (2,), lambda c: c.rx(np.pi / 2, 2)),
        ("PRX(pi/2,pi/5)", None, (0,), lambda c: c.r(np.pi / 2, np.pi / 5, 0)),
        ("CNOT", None, (1, 0), lambda c: c.cx(1, 0)),
        ("CZ", (2, 0), (2, 0), lambda c: c.cz(2, 0)),
        ("CZ", (2, 0), (2, 0), lambda c: c.cz(0, 2)),
        ("ECR", (1, 2), (1, 2), lambda c: c.ecr(1, 2)),
        ("RZX(0.3)", (1, 0), (1, 0), lambda c: c.rzx(0.3, 1, 0)),
        ("CCX", (2, 0, 1), (2, 0, 1), lambda c: c.ccx(0, 2, 1)),
        # Aer transposes a matrix that is read-only, so it gets a copy.
        ("(H I).CZ", (1, 0), (1, 0), lambda c: c.unitary(gate_unitary("(I H).CZ").copy(), [1, 0], label="(H I).CZ")),
    ],
)
def test_aer_predicts_twenty_gates(gate, on, qubits, play):
    assert_aer_plays(qptwin.to_aer(fitted(with_decay(gate), gate, on=on)[-1]), with_decay(gate), qubits, play)


def test_the_instruction_follows_the_target_and_not_the_name():
    backwards = "SWAP.CX.SWAP"
    model = qptwin.to_aer(fitted(with_decay(backwards), "cz", on=(0, 1), target=backwards))
    assert model.noise_instructions == ["cx"]
    assert_aer_plays(model, with_decay(backwards), (0, 1), lambda c: c.cx(1, 0))
    assert qptwin.to_aer(fitted(with_decay("I"), "X90^4")).noise_instructions == ["X90^4"]


def test_a_chip_gives_each_coupler_its_own_error_and_names_what_it_leaves_out():
    planted = {(0, 1): with_decay("CZ", 0.01), (2, 1): with_decay("CZ", 0.03), (1, 2): with_decay("CZ", 0.05)}
    results = [each for on, kraus in planted.items() for each in fitted(kraus, "CZ", on=on, together=True)]
    results += fitted(with_decay("CZ", 0.2), "CZ", on=(0, 1))
    results += fitted(with_decay("CZ", 0.2), "CZ across 0 1 and 2 3", on=(1, 2), together=True, target="CZ")
    results += fitted(with_decay("CZ"), "unknown", on=(2, 3))
    with pytest.warns(UserWarning, match="unknown, qubits 2 3 is left out: it has no target"):
        model, circuit = qptwin.to_aer(results), qptwin.to_stim(results)
    for on, kraus in planted.items():
        assert_aer_plays(model, kraus, on, lambda c, on=on: c.cz(*on))
    assert_aer_plays(model, [gate_unitary("CZ")], (2, 3), lambda c: c.cz(2, 3))
    assert [tuple(target.value for target in each.targets_copy()) for each in circuit] == list(planted)


def test_two_gates_never_share_an_instruction():
    half, whole = (fitted(with_decay(gate), gate) for gate in ("X90", "X180"))
    with pytest.warns(UserWarning, match='cannot tell X90 from X180 as "rx"'):
        assert qptwin.to_aer(half + whole).noise_instructions == ["X180", "X90", "sx", "x"]
    sweep = [counts.replace(process="rx", sweep=("theta", 20 + k)) for k, counts in enumerate([half[0].job.counts] * 2)]
    assert qptwin.to_aer(qptwin.fit(sweep)[0]).noise_instructions == ["rx"]
    with pytest.raises(InputError, match="Export only one"):
        qptwin.to_aer(qptwin.fit(sweep))


def test_a_lost_shot_leaves_the_qubits_mixed_in_aer_and_is_not_in_stim():
    leak = np.kron(np.diag([1, np.sqrt(0.96)]), np.eye(2))
    kept = leak @ with_paulis("CZ", {"IZ": 0.01})
    results = fitted(kept, "CZ", lossy=True)
    lost = [np.sqrt(0.04 / 4) * np.outer(np.eye(4)[to], np.eye(4)[of]) for to in range(4) for of in (2, 3)]
    assert_aer_plays(qptwin.to_aer(results), [*kept, *lost], (0, 1), lambda c: c.cz(0, 1))
    [noise] = qptwin.to_stim(results)
    assert sum(noise.gate_args_copy()) == pytest.approx(1 - results[-1].process_fidelity.value)


def test_free_phases_are_undone():
    kraus = with_paulis("CZ", {"XI": 0.01, "IY": 0.004})
    results = fitted(gate_unitary("Z90 mZ40") @ kraus, "CZ", free_phases=True)
    assert_aer_plays(qptwin.to_aer(results), kraus, (0, 1), lambda c: c.cz(0, 1))
    [noise] = qptwin.to_stim(results)
    np.testing.assert_allclose(noise.gate_args_copy(), np.eye(15)[3] * 0.01 + np.eye(15)[1] * 0.004, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"lossy": True}, {"correction": "paper"}])
def test_the_runs_of_the_result_to_quote_are_averaged_without_the_bias_of_clipping(options):
    gate = Channel.from_kraus(with_paulis("X90", {"Z": 0.004}))
    device = qptwin.Device(depolarizing=0.03, loss_1=0.05 * ("lossy" in options))
    results = qptwin.fit(qptwin.simulate(gate, device, runs=30, process="X90"), **options)
    values = [each.process_fidelity.unclipped for each in results if each.method == "em"]
    [noise] = qptwin.to_stim(results)
    assert sum(noise.gate_args_copy()) == pytest.approx(1 - np.mean(values), abs=1e-8)
    assert "sx" in qptwin.to_aer(results).noise_instructions


def test_the_command_needs_no_stim_and_keeps_names_in_comments(run, monkeypatch):
    results = fitted(with_paulis("CNOT", RATES["CNOT"]), "mine\nX 0\r# ", on=(5, 2), target="CNOT")
    qptwin.save_results("r.qpt", results)
    circuit = qptwin.to_stim(results)
    monkeypatch.setitem(sys.modules, "stim", None)
    text = run("export", "r.qpt", "--to", "stim").out
    assert stim.Circuit(text) == circuit and len(circuit) == 1
    assert "# mine" in text and "qubits 5 2" in text and "is a convention" in text
    with pytest.raises(InputError, match=r"\[stim\]"):
        qptwin.to_stim(results)


def test_refusals(run):
    qptwin.save_results("r.qpt", fitted(with_decay("H"), "unknown"))
    for arguments, cause in [
        (("r.qpt", "--to", "stim"), "it has no target"),
        (("r.qpt", "--to", "aer"), "one of stim, latex"),
        (("counts.csv", "--to", "latex"), "--save"),
        (("absent.qpt", "--to", "latex"), "absent.qpt"),
    ]:
        outcome = run("export", *arguments)
        assert (outcome.status, outcome.out, cause in outcome.err) == (2, "", True)
    for given in [], "r.qpt", Channel.from_gate("H"):
        with pytest.raises(InputError, match="one result or several"):
            qptwin.to_aer(given)
    with pytest.raises(InputError, match="default estimator"):
        qptwin.to_aer(qptwin.fit(qptwin.simulate("CZ"), estimator="linear"))
    with pytest.raises(InputError, match="SPAM"):
        qptwin.to_aer(qptwin.fit(qptwin.simulate(None)))
    with pytest.raises(InputError, match="not unitary"):
        qptwin.to_aer(fitted(with_decay("H"), "decay", target=Channel.from_kraus(with_decay("H"))))
    with pytest.raises(InputError, match="different targets"):
        qptwin.to_stim(fitted(with_decay("H"), "g", target="H") + fitted(with_decay("S"), "g", target="S"))


def test_noise_that_is_unresolved_or_from_an_earlier_release_gets_a_warning():
    with pytest.warns(UserWarning, match="within the shot noise"):
        qptwin.to_stim(qptwin.fit(qptwin.simulate("X90", qptwin.Device(readout_10=0.03), shots=1000)))
    with pytest.warns(UserWarning) as said:
        qptwin.to_stim(qptwin.load_results(Path(__file__).parents[2] / "data/results-2.qpt"))
    assert any("earlier release" in str(each.message) for each in said)
