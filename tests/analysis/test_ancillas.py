"""Ancilla-assisted tomography."""

import json

import numpy as np
import pytest
from planted import ancilla_tables, noisy_gate, tilted_gate

import qptwin
from qptwin import Channel, Counts, Design, InputError
from qptwin.quantum.gates import gate_unitary, pulse_layers


@pytest.mark.parametrize("qubits", [1, 2])
def test_perfect_pairs_give_the_channel(rng, qubits):
    channel = Channel.from_kraus(noisy_gate(rng, qubits, 0.3)[1])
    data = qptwin.simulate(channel, ancilla_assisted=True, shots=None)
    for result in qptwin.fit(data, ancillas=range(qubits, 2 * qubits)):
        np.testing.assert_allclose(result.channel.ptm, channel.ptm, atol=1e-5)


@pytest.mark.parametrize("errors", [{"depolarizing": 0.05}, {"over_rotation": 0.05}])
@pytest.mark.parametrize("qubits", [1, 2])
def test_the_error_of_the_entangling_gate_is_removed(rng, qubits, errors):
    for _ in range(4):
        unitary, kraus, truth = tilted_gate(rng, qubits, 0.005, 0.02)
        gate, identity = (Counts(t, Design.ancilla_assisted(qubits)) for t in ancilla_tables(kraus, **errors))
        result = qptwin.fit(gate, identity=identity, target=unitary, ancillas=[1] if qubits == 1 else "2,3")
        assert result.process_fidelity.value == pytest.approx(truth, abs=1e-3)


def test_errors_match_the_scatter(rng):
    unitary, kraus, _ = noisy_gate(rng, 1)
    design, tables = Design.ancilla_assisted(1), ancilla_tables(kraus, depolarizing=0.05, over_rotation=0.05)
    gates, identities = ([Counts(each, design) for each in rng.multinomial(5000, [t] * 600)] for t in tables)
    results = qptwin.fit(gates, identity=identities, target=unitary, ancillas=1, estimator="linear")
    scatter = np.std([result.process_fidelity.unclipped for result in results])
    assert np.mean([result.process_fidelity.stderr for result in results]) == pytest.approx(scatter, rel=0.1)
    elements = np.std([result.unconstrained.ptm for result in results], axis=0)
    np.testing.assert_allclose(results[0].ptm_stderr[1:], elements[1:], rtol=0.2)


def test_the_ancilla_may_be_any_qubit_and_the_pair_any_state(rng):
    channel = Channel.from_kraus(noisy_gate(rng, 1, 0.3)[1])
    design = Design(["(X70 Y20).CX"], Design.default(2).meas)
    counts = qptwin.simulate(Channel(np.eye(4)).tensor(channel), design=design, shots=None)["gate"]
    np.testing.assert_allclose(qptwin.fit(counts, ancillas=0).unconstrained.ptm, channel.ptm, atol=1e-9)


def test_the_played_pulses_make_the_pairs():
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Operator

    circuit = QuantumCircuit(4)
    for layer in pulse_layers("BELL2"):
        for pulse, qubits in layer:
            getattr(circuit, pulse.name.lower())(*qubits)
    assert [tuple(circuit.find_bit(q).index for q in step.qubits) for step in circuit.data[2:]] == [(0, 2), (1, 3)]
    np.testing.assert_allclose(Operator(circuit).reverse_qargs().data, gate_unitary("BELL2"), atol=1e-12)


def test_the_whole_way_round(run):
    made = run("simulate", "X90", "--ancilla-assisted", "--gate-fidelity", 0.95, "--infidelity", 0.02, "--out", "a.csv")
    assert "--ancillas 1" in made.out and "--ancillas 1" in run("fit", "a.csv").err
    shown = run("fit", "a.csv", "--ancillas", 1, "--json", "--diagnose", "--save", "r.qpt", "--report", "r.html")
    standard, corrected = json.loads(shown.out)["results"]
    assert standard["process_fidelity"]["value"] < 0.94 and corrected["qubits"] == 1 and not corrected["warnings"]
    assert corrected["process_fidelity"]["value"] == pytest.approx(0.98, abs=0.005)
    assert qptwin.load_results("r.qpt")[1].settings["ancillas"] == (1,)


@pytest.mark.parametrize("ancillas", [2, "0,1", "x", [1, 1], -1, 1.5])
def test_wrong_ancillas_are_refused(ancillas):
    with pytest.raises(InputError, match="ancillas"):
        qptwin.fit(qptwin.simulate("X90", ancilla_assisted=True)["X90"], ancillas=ancillas)


def test_leaked_shots_are_counted_with_ancillas_too():
    data = qptwin.simulate("X90", qptwin.Device(leakage=0.1), ancilla_assisted=True)
    result = qptwin.fit(data["X90"], identity=data["identity"], ancillas=1)
    assert result.survival.value == pytest.approx(0.95, abs=0.003)
    assert result.fidelity_with_loss.value == pytest.approx(0.9493, abs=3 * result.fidelity_with_loss.stderr)


def test_fewer_shots_at_depth_are_no_leak():
    data = qptwin.simulate("X90", qptwin.Device.b(), ancilla_assisted=True, repeats=[1, 3, 15], shots=None)
    shots = {"identity": 10_000, "X90": 5000, "X90^3": 2000, "X90^15": 1000}
    runs = [data[name].replace(shots=number) for name, number in shots.items()]
    result = qptwin.fit(qptwin.Dataset(runs), ancillas=1, repeated=True)[-1]
    assert result.method == "rep" and not any("leaked" in warning for warning in result.warnings)
