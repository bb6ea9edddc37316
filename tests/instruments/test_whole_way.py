"""Instruments through the command, the stored file, the report and the simulators."""

import json

import numpy as np
import pytest
from random_instruments import experiment, random_lab

import qptwin

DEVICE = "--thermal", 0.02, "--readout-01", 0.01, "--readout-10", 0.03


def test_from_simulating_to_the_report_and_a_comparison(run, tmp_path):
    printed = run("simulate", "I measure", *DEVICE, "--t1", 40, "--t2", 30, "--shots", 10**5, "--out", "a.csv").out
    truth = float(printed.split("fidelity ")[1][:7])
    outputs = "--save", "a.qpt", "--report", "a.html", "--csv", "table.csv"
    answer = run("fit", "a.csv", "--json", "--diagnose", "--t1", "40us", "--t2", "30us", "--duration", "1us", *outputs)
    *_, entry = json.loads(answer.out)["results"]
    assert "warning" not in answer.err
    assert entry["process_fidelity"]["low"] - 1e-3 < truth < entry["process_fidelity"]["high"] + 1e-3
    assert entry["assignment_fidelity"]["value"] == pytest.approx(1 - 0.02 - 0.006, abs=0.002)
    diagnosis = entry["diagnosis"]
    limit, budget = diagnosis["coherence_limit"], diagnosis["budget"]
    assert sum(line["value"] for line in budget.values()) == pytest.approx(1 - entry["process_fidelity"]["value"])
    assert limit["dephasing"][1] == 0 and budget["dephasing"]["value"] == pytest.approx(
        limit["dephasing"][0], abs=0.003
    )

    *_, stored = qptwin.load_results("a.qpt")
    assert json.loads(json.dumps(stored.to_dict() | {"diagnosis": qptwin.diagnose(stored).to_dict()})) == entry
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "Assignment fidelity" in page and "the outcome 1" in page and "Could not be drawn" not in page
    assert "qnd_fidelity_stderr" in (tmp_path / "table.csv").read_text(encoding="utf-8")
    assert r"F_\mathrm{QND}" in run("export", "a.qpt", "--to", "latex").out

    run("simulate", "I measure", *DEVICE, "--t1", 15, "--t2", 30, "--shots", 10**5, "--out", "b.csv")
    changes = {
        each["name"]: each["significant"]
        for each in json.loads(run("compare", "a.csv", "b.csv", "--json").out)["changes"]
    }
    assert changes["relaxation"] and changes["QND fidelity"] and not changes["misreading"]


def test_without_a_target_there_is_still_an_assignment(run, tmp_path):
    run("simulate", "measure", *DEVICE, "--process", "readout", "--runs", 2, "--out", "a.csv")
    answer = run("fit", "a.csv", "--diagnose", "--report", "a.html")
    assert (tmp_path / "a.html").read_text(encoding="utf-8").count("budget without a target") == 1
    assert "no process fidelity" in answer.out and "Assignment fidelity: 0.9" in answer.out
    assert "Thermal population of qubit 0: 2.0" in answer.out or "Thermal population of qubit 0: 1.9" in answer.out


def test_a_circuit_that_measures_is_a_target(tmp_path):
    pytest.importorskip("qiskit_qasm3_import")
    lines = 'include "stdgates.inc"; qubit[2] q; qubit[1] anc; bit[1] c; cx q[0], anc[0]; cx q[1], anc[0];'
    (tmp_path / "check.qasm").write_text(f"OPENQASM 3.0; {lines} c[0] = measure anc[0];")
    data = qptwin.simulate("parity", qptwin.Device(readout_01=0.02, readout_10=0.02), shots=None, process="check")
    assert qptwin.fit(data, target=tmp_path / "check.qasm")[-1].process_fidelity.value == pytest.approx(0.98, abs=1e-4)


def fitted(kind, rng):
    lab = random_lab(rng, kind)
    run, identities = experiment(lab, kind, rng, 10**7)
    return lab, qptwin.fit(run, identity=identities, target=lab.target)


@pytest.mark.parametrize("kind", ["measure", "reset", "pair", "spectator", "parity"])
def test_stim_plays_the_twirled_instrument(kind, rng):
    import stim

    lab, result = fitted(kind, rng)
    qubits, width = " ".join(map(str, range(result.qubits))), len(lab.outcomes[0])
    circuit = stim.Circuit(f"H {qubits}\nM {qubits}") + qptwin.to_stim(result) + stim.Circuit(f"M {qubits}")
    before, outcome, after = np.split(
        circuit.compile_sampler(seed=0).sample(400_000), [result.qubits, -result.qubits], 1
    )
    before, outcome, after = (bits @ 2 ** np.arange(bits.shape[1])[::-1] for bits in (before, outcome, after))
    wanted, chances = np.abs(np.array(lab.ideal)) ** 2, lab.chances()
    assert outcome.max() == 2**width - 1
    for counted in wanted, np.broadcast_to(wanted.sum(axis=1, keepdims=True), wanted.shape):
        assert counted[outcome, after, before].mean() == pytest.approx(
            (counted * chances).sum() / len(wanted[0]), abs=0.003
        )


@pytest.mark.parametrize("kind", ["measure", "reset", "spectator"])
def test_aer_plays_the_instrument_with_its_asymmetry(kind, rng):
    from qiskit import QuantumCircuit
    from qiskit.circuit.library import UnitaryGate
    from qiskit_aer import AerSimulator

    lab, result = fitted(kind, rng)
    simulator = AerSimulator(method="density_matrix", noise_model=qptwin.to_aer(result), seed_simulator=0)
    size = result.qubits
    for start in 0, 2**size - 1:
        circuit = QuantumCircuit(size, 1)
        if start:
            circuit.x(range(size))
        circuit.measure(size - 1, 0)
        if kind == "reset":
            circuit.reset(0)
        else:
            circuit.append(UnitaryGate(np.eye(2**size), label="after m"), range(size))
        circuit.save_probabilities(range(size)[::-1])
        outcome = simulator.run(circuit, shots=8000).result()
        chances = lab.chances()[..., start]
        assert outcome.get_counts().get("1", 0) / 8000 == pytest.approx(chances[1].sum(), abs=0.008)
        np.testing.assert_allclose(outcome.data()["probabilities"], chances.sum(axis=0), atol=0.005)


def test_a_readout_left_in_a_gates_target_is_not_taken_for_dephasing():
    from qiskit import QuantumCircuit

    circuit, data = QuantumCircuit(1), qptwin.simulate("SX", shots=None)
    circuit.sx(0)
    circuit.measure_all()
    with pytest.raises(qptwin.InputError, match="If that is the readout"):
        qptwin.fit(data, target=circuit)
    dephased = qptwin.fit(data, target=np.sqrt(0.5) * np.array([np.eye(2), np.diag([1, -1])]))[-1]
    assert type(dephased.target) is qptwin.Channel
