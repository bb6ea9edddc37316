"""Gate sets, instruments and states, on Aer with planted noise."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from mock_devices import Clock, Sampler, Service, basis_noise
from qiskit import QuantumCircuit, qasm3
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error
from qiskit_aer.primitives import SamplerV2

import qptwin
from qptwin import InputError
from qptwin.formats.objects import to_process
from qptwin.quantum.gates import gate_unitary
from qptwin.quantum.instrument import named_instrument

PARITY = """OPENQASM 3.0;
include "stdgates.inc";
qubit ancilla; qubit[2] d; bit[2] m;
cx d[0], ancilla; cx d[1], ancilla; m[1] = measure ancilla; h d[0]; m[0] = measure d[1];
"""


def aer(noise=None):
    return AerSimulator(noise_model=noise, max_parallel_threads=1)


def test_a_gate_set_gives_its_planted_errors(tmp_path):
    noise = NoiseModel(["rx", "ry"])
    noise.add_quantum_error(depolarizing_error(0.004, 1).compose(coherent_unitary_error(gate_unitary("X2"))), "rx", [2])
    noise.add_quantum_error(depolarizing_error(0.012, 1), "ry", [2])
    noise.add_readout_error(ReadoutError([[0.98, 0.02], [0.06, 0.94]]), [2])
    file = qptwin.run_on_qiskit("X90,Y90", aer(noise), gate_set=16, qubits=[2], runs=2, out=tmp_path / "set.csv")
    gates = qptwin.gst(file)
    truths = {"Gxpi2:0": 0.996 * np.cos(np.radians(1)) ** 2 + 0.001, "Gypi2:0": 1 - 0.012 * 3 / 4}
    for label, truth in truths.items():
        fidelity = gates[label].process_fidelity
        assert fidelity.unclipped == pytest.approx(truth, abs=3.5 * fidelity.stderr) and fidelity.stderr < 3e-4
    assert abs(gates.misfit_sigmas) < 3.5


def test_a_gate_set_is_previewed_and_resumed(run, monkeypatch):
    Clock(monkeypatch)
    design, service = qptwin.GateSetDesign("X90,Y90", 2), Service("provider", failing=[1])
    size = len(design.circuits)
    shown = run("run", "X90,Y90", "--gate-set", 2, "--backend", "fake_manila", "--dry-run").out
    assert f"X90,Y90 on fake_manila: {size} circuits" in shown and "device time" in shown
    sampler, options = Sampler(service.backend("ibm_mock")), {"shots": 20, "circuits_per_job": size // 2 + 1}
    with pytest.raises(RuntimeError, match="1 of 2 jobs"):
        qptwin.run_on_qiskit(design, sampler, out="set.csv", **options)
    with pytest.raises(InputError, match="another experiment"):
        qptwin.run_on_qiskit("X90", sampler, out="set.csv", **options)
    with qptwin.run_on_qiskit(design, sampler, out="set.csv", **options).open() as file:
        rows = list(csv.DictReader(file))
    paid = [counts.get("1", 0) for job in service.bill() if not job["fails"] for counts in job["counts"]]
    assert [int(row["n1"]) for row in rows] == paid
    assert sorted(row["circuit"] for row in rows) == sorted(design.circuits)


def test_the_command_writes_what_gst_reads(run):
    advice = run("run", "X90,Y90,X45", "--gate-set", 2, "--backend", "aer", "--out", "set.csv").out.splitlines()[-1]
    results = json.loads(run(*advice.split()[1:], "--json").out)["results"]
    assert len(results) == 3 and all(each["process_fidelity"]["value"] > 0.99 for each in results)


@pytest.mark.parametrize(
    ("gate", "options", "cause"),
    [
        ("X90,Y90", {"gate_set": 1, "repeats": [1, 2]}, "--repeats does not apply"),
        ("X90,Y90", {"gate_set": 1, "identity_runs": 0}, "--identity-runs does not apply"),
        ("X90,Y90", {"gate_set": 1, "qubits": "0 1"}, "one group"),
        ("X90", {"state": True, "repeats": [1, 2]}, "played once"),
        ("X90", {"delays": "0,4"}, "needs a positive time"),
        ("parity", {}, "OpenQASM file"),
        ("measure", {"repeats": [1, 2]}, "played once"),
        ("measure", {"qubits": "0,1,2,3"}, "1 to 3 qubits together"),
        ("measure", {"qubits": "0 1", "crosstalk": True}, "Crosstalk needs"),
    ],
)
def test_what_does_not_combine_is_refused(gate, options, cause):
    with pytest.raises(InputError, match=cause):
        qptwin.run_on_qiskit(gate, aer(), dry_run=True, **options)


def assert_counts_follow(counts, maps, readouts):
    """`maps` are the true ones, and `readouts` each qubit's matrix [true, read] at the end."""
    design, shots, confusion = counts.design, counts.shots[0, 0], np.eye(1)
    for readout in readouts:
        confusion = np.kron(confusion, readout)
    for outcome, ptm in maps.items():
        chances = (np.einsum("moi,ij,pj->pmo", design.effect_vectors, ptm, design.state_vectors) @ confusion).clip(0, 1)
        seen = counts.mid.get(outcome, 0)
        assert (abs(seen - shots * chances) <= 4.5 * np.sqrt(shots * chances * (1 - chances)) + 1e-3).all()


@pytest.mark.parametrize("as_sampler", [False, True])
def test_each_qubit_of_a_chip_gets_its_own_measurement_and_reset(as_sampler, tmp_path):
    readouts, noise = {0: np.eye(2), 3: np.array([[0.9, 0.1], [0.3, 0.7]])}, NoiseModel(["rx", "ry"])
    noise.add_readout_error(ReadoutError(readouts[3]), [3])
    device = SamplerV2(seed=0, options={"backend_options": {"noise_model": noise}}) if as_sampler else aer(noise)
    qptwin.run_on_qiskit("measure reset", device, qubits="0 3", shots=400, out=tmp_path / "m.csv")
    data, ideal = (
        qptwin.read(tmp_path / "m.csv"),
        [qptwin.Channel.from_kraus([np.outer([1, 0], b)]).ptm for b in np.eye(2)],
    )
    for qubit, readout in readouts.items():
        maps = dict(zip("01", np.tensordot(readout.T, ideal, 1), strict=True))
        assert_counts_follow(data.on(qubit)["measure reset"], maps, [readout])
        assert data.on(qubit)["identity"].mid is None


def test_a_measurement_of_two_qubits_has_the_first_leftmost():
    counts = qptwin.run_on_qiskit("measure", aer(), qubits="2,0", shots=2, identity_runs=0)["measure"]
    assert counts.mid["10"][counts.design.preps.index("X180 I"), 0].tolist() == [0, 0, 2, 0]


@pytest.mark.parametrize("name", ["Measure reset", "I measure.reset.X30", "Y22.5.measure.H measure"])
def test_a_name_plays_the_instrument_that_the_fit_takes_it_for(name):
    [circuit] = qptwin.run_on_qiskit(name, aer(), qubits="0,1", dry_run=True).played.values()
    for outcome, channel in to_process(circuit).maps.items():
        np.testing.assert_allclose(channel.ptm, named_instrument(name, 2).maps[outcome].ptm, atol=1e-12)


def test_a_parity_check_is_played_and_written_with_its_ancilla_unread(run):
    Path("zz.qasm").write_text(PARITY)
    maps, exact = {bits: each.ptm for bits, each in to_process("zz.qasm").maps.items()}, [np.eye(2)] * 2
    counts = qptwin.run_on_qiskit("zz.qasm", aer(), qubits=[2, 0, 1], shots=100, identity_runs=0)["zz"]
    assert counts.physical_qubits == (2, 0)
    with pytest.raises(InputError, match="differ only in their ancillas"):
        qptwin.run_on_qiskit("zz.qasm", aer(), qubits="0,1,2 0,1,3")
    assert_counts_follow(counts, maps, exact)

    assert "--target zz.qasm" in run("circuits", "zz.qasm", "--out", "lab").out
    with Path("lab/pulses.csv").open() as pulses, Path("lab/counts.csv").open() as template:
        played, blanks = list(csv.DictReader(pulses)), list(csv.DictReader(template))
    assert [row["mid"] for row in blanks[:6]] == ["", "00", "01", "10", "11", ""]
    [file] = [row["file"] for row in played if (row["process"], row["prep"], row["meas"]) == ("zz", "X180 I", "I I")]
    outcomes = aer().run(qasm3.load(f"lab/{file}"), shots=50, seed_simulator=0).result().get_counts()
    assert {key[::-1] for key in outcomes} == {"00 01", "10 01"}


def test_a_state_is_prepared_once_and_measured_in_every_basis(run):
    options = "--state", "--backend", "aer", "--shots", 300, "--identity-runs", 0, "--out", "s.csv"
    assert "qptwin state s.csv --target '(H X30).CX|0>'" in run("run", "(H X30).CX", *options).out
    [counts], vector = qptwin.read("s.csv"), gate_unitary("(H X30).CX")[:, 0]
    chances = abs(np.array([gate_unitary(label) @ vector for label in counts.design.meas])) ** 2
    assert counts.is_state and counts.frequencies[0] == pytest.approx(chances, abs=0.12)
    assert "--target lab/target.npy" in run("circuits", "H", "--state", "--out", "lab").out.replace("\\", "/")
    blanks = Path("lab/counts.csv").read_text().splitlines()
    assert (len(blanks), blanks[2], np.load("lab/target.npy").shape) == (16, "state,0,,I,,", (2,))


def test_a_readout_that_was_left_in_the_gate_is_pointed_out():
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.measure_all()
    noise = basis_noise({"sx": 0.0}, 1)[0]
    assert "played as an instrument" in qptwin.run_on_qiskit(circuit, aer(noise), dry_run=True).warnings[0]
    assert qptwin.run_on_qiskit("measure", aer(noise), dry_run=True).warnings == ()
