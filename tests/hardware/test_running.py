"""Circuits out: as files, and on Qiskit samplers and backends. benchmarks/test_runner_studies.py has larger cases."""

import csv
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit.library import ECRGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qptwin
from qptwin import Channel, InputError
from qptwin.formats.qasm.writer import fragment_of_name, program
from qptwin.quantum.gates import gate_qubits, gate_unitary
from qptwin.quantum.pulses import _NAMED

QASM2 = """OPENQASM 2.0;
include "qelib1.inc";
gate mine a, b { t a; cx a, b; }
qreg r[2];
mine r[0], r[1];
ry(0.3) r[1];
"""
ONE_QUBIT_QASM2 = 'OPENQASM 2.0; include "qelib1.inc"; gate mine a { t a; h a; } qreg r[1]; mine r[0]; ry(0.3) r[0];'


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", [*_NAMED, "mX22.5.Z270^2 H", "X0 CZ"])
def test_every_gate_name_as_qasm(name):
    circuit = qasm3.loads(program(gate_qubits(name), "", fragment_of_name(name))).remove_final_measurements(
        inplace=False
    )
    assert Operator(circuit).reverse_qargs().equiv(gate_unitary(name))


@pytest.mark.parametrize(("gate", "text"), [("H.T", ""), ("gate.qasm", ONE_QUBIT_QASM2)], ids=["name", "file"])
def test_playing_the_files_and_filling_the_template_finds_the_gate(run, tmp_path, gate, text):
    (tmp_path / "gate.qasm").write_text(text)
    assert run("circuits", gate, "--out", "lab").status == 0
    played, template = rows(tmp_path / "lab/pulses.csv"), rows(tmp_path / "lab/counts.csv")
    assert [row["process"] == "identity" for row in played[:4]] == [True, False, True, False]
    for pulses, row in zip(played, template, strict=True):
        circuit = qasm3.load(tmp_path / "lab" / pulses["file"]).remove_final_measurements(inplace=False)
        for k, probability in enumerate(Statevector(circuit).probabilities()):
            row[f"n{k:0{circuit.num_qubits}b}"] = round(10**6 * probability)
    with (tmp_path / "lab/counts.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, template[0])
        writer.writeheader()
        writer.writerows(template)
    for target in [None] if gate == "H.T" else [tmp_path / "lab/target.npy", tmp_path / gate]:
        result = qptwin.fit(tmp_path / "lab/counts.csv", bit_order="little", target=target)[1]
        assert result.process_fidelity.unclipped == pytest.approx(1, abs=1e-5)
    assert "empty folder" in run("circuits", gate, "--out", "lab").err


def test_barriers_keep_pulses_apart_and_names_stay_comments(tmp_path):
    qptwin.write_circuits("X90^4", tmp_path / "lab", process="=a\nreset q;")
    circuit = qasm3.load(tmp_path / "lab/qasm/01.qasm")
    assert transpile(circuit, basis_gates=["rz", "sx"], optimization_level=3).count_ops()["sx"] == 4
    assert "reset" not in circuit.count_ops()
    assert rows(tmp_path / "lab/pulses.csv")[1]["process"] == "'=a reset q;"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("qubit[99999999999] q;", "limit is 5"),
        ("nonsense", "not an OpenQASM"),
        (QASM2 + "creg c[1]; measure r[0] -> c[0]; if (c==1) x r[1];", "no control flow"),
    ],
    ids=["wide", "nonsense", "conditional"],
)
def test_bad_qasm_is_refused(tmp_path, text, cause):
    (tmp_path / "gate.qasm").write_text(text)
    with pytest.raises(InputError, match=f"gate.qasm.*{cause}"):
        qptwin.write_circuits(tmp_path / "gate.qasm", tmp_path / "lab")
    assert not (tmp_path / "lab").exists()


@pytest.mark.parametrize("as_sampler", [False, True])
def test_the_protocol_on_noisy_aer_with_chosen_qubits(as_sampler):
    noise = NoiseModel(["rx", "ry", "cx"])
    noise.add_quantum_error(depolarizing_error(0.04, 2), "cx", [3, 1])
    noise.add_readout_error(ReadoutError([[0.98, 0.02], [0.08, 0.92]]), [3])
    options = {"noise_model": noise, "max_parallel_threads": 1}
    device = SamplerV2(seed=1, options={"backend_options": options}) if as_sampler else AerSimulator(**options)
    data = qptwin.run_on_qiskit("CNOT", device, qubits=[3, 1], shots=2000, identity_runs=2)
    assert (data["identity", 0].array != data["identity", 1].array).any()
    result = qptwin.fit(data)[1]
    assert result.process_fidelity.value == pytest.approx(1 - 0.04 * 15 / 16, abs=3.5 * result.process_fidelity.stderr)
    first, second = qptwin.diagnose(result, diamond=False).spam
    assert (first.zero_for_one.value, second.zero_for_one.value) == pytest.approx((0.08, 0), abs=0.015)


@pytest.mark.parametrize("as_sampler", [False])
def test_the_protocol_on_a_fake_ibm_device(as_sampler):
    backend = FakeManilaV2()
    device = RuntimeSampler(mode=backend, options={"simulator": {"seed_simulator": 1}}) if as_sampler else backend
    standard, corrected = qptwin.fit(
        qptwin.run_on_qiskit("CNOT", device, qubits=[2, 1], shots=500, circuits_per_job=200)
    )
    truth, found = 1 - backend.target["cx"][2, 1].error, corrected.average_gate_fidelity
    assert found.unclipped == pytest.approx(truth, abs=3.5 * found.stderr)
    assert standard.average_gate_fidelity.high < truth - 0.05
    with pytest.raises(InputError, match="coupled"):
        qptwin.run_on_qiskit("CNOT", device, qubits=[0, 4])


def test_circuits_and_gates_of_qiskit_keep_their_qubit_order():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.t(1)
    for gate, name in (circuit, "H T"), (ECRGate(), "ECR"), ("SQRTISWAP", "SQRTISWAP"):
        data = qptwin.run_on_qiskit(gate, StatevectorSampler(seed=np.random.default_rng(0)), shots=200, identity_runs=0)
        assert qptwin.fit(data, target=Channel.from_gate(name))[0].process_fidelity.value > 0.97
    with pytest.raises(InputError, match="BackendV2 or SamplerV2"):
        qptwin.run_on_qiskit("X", object())


@pytest.mark.parametrize(("gate", "qubits", "ancillas"), [("H.T", [2, 0], "1")])
def test_ancillas_are_entangled_and_left_alone(run, tmp_path, gate, qubits, ancillas):
    where = ",".join(map(str, qubits))
    outcome = run("run", gate, "--backend", "aer", "--qubits", where, "--ancilla-assisted", "--out", "a.csv")
    assert f"qptwin fit a.csv --ancillas {ancillas}" in outcome.out
    found = qptwin.fit("a.csv", ancillas=ancillas)[1].process_fidelity
    assert found.unclipped == pytest.approx(1, abs=max(3.5 * found.stderr, 1e-6))
    assert f"--ancillas {ancillas}" in run("circuits", gate, "--ancilla-assisted", "--out", "lab").out
    circuit = qasm3.load(tmp_path / "lab" / rows(tmp_path / "lab/pulses.csv")[1]["file"])
    whole = f"BELL{'2' * (len(qubits) > 2)}.({gate}{' I' * (len(qubits) // 2)})"
    assert Operator(circuit.remove_final_measurements(inplace=False)).reverse_qargs().equiv(gate_unitary(whole))


def test_sentinels_replace_the_identity_run(run, tmp_path):
    file = Path(__file__).parents[1] / "data/twin-1-default.twin"
    wanted = set(qptwin.Twin.load(file).sentinels(3))
    assert "--twin" in run("circuits", "X90", "--twin", file, "--sentinels", 3, "--out", "lab").out
    played = rows(tmp_path / "lab/pulses.csv")
    assert (len(played), {(row["prep"], row["meas"]) for row in played if row["process"] == "identity"}) == (15, wanted)
    identity = qptwin.run_on_qiskit("X90", StatevectorSampler(), twin=file, sentinels=3, shots=10)["identity"]
    assert {(identity.design.preps[p], identity.design.meas[m]) for p, m in np.argwhere(identity.measured)} == wanted
    assert "give both" in run("circuits", "X90", "--sentinels", 3, "--out", "other").err


def test_a_file_on_physical_qubits_plays_there(tmp_path):
    (tmp_path / "own.qasm").write_text('OPENQASM 3.0; include "stdgates.inc"; sx $2;')
    assert list(qptwin.run_on_qiskit(tmp_path / "own.qasm", "fake_manila", dry_run=True).played) == [(2,)]
