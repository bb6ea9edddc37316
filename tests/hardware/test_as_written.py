"""What reaches the device is what was written."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_devices import basis_noise, line_device, true_fidelity
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit.library import ECRGate
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeManilaV2

import qptwin
from qptwin import InputError
from qptwin.quantum.gates import gate_unitary

NOISE, ERRORS = basis_noise({"id": 0.01, "sx": 0.002, "x": 0.002, "cz": 0.015}, 2)
ONE_THREAD = {"noise_model": NOISE, "max_parallel_threads": 1}
ECR_LINE = line_device(3, ("id", "rz", "sx", "x", "ecr"), both_ways=False)


def played(gate, device, **options):
    preview = qptwin.run_on_qiskit(gate, device, dry_run=True, **options)
    [circuit] = preview.played.values()
    return circuit, preview.warnings


def repeated(name, count, qubits):
    circuit = QuantumCircuit(qubits)
    for _ in range(count):
        getattr(circuit, name)(*range(qubits))
    return circuit


@pytest.mark.parametrize(
    ("gate", "written", "device"),
    [
        ("I^20", ("id", 20, 1), lambda: AerSimulator(**ONE_THREAD)),
        (None, ("id", 20, 1), lambda: SamplerV2(seed=1, options={"run_options": ONE_THREAD})),
        (None, ("cz", 4, 2), lambda: AerSimulator(**ONE_THREAD)),
        ("CZ^9", ("cz", 9, 2), lambda: SamplerV2(seed=1, options={"backend_options": ONE_THREAD})),
    ],
)
def test_idles_and_repetitions_read_their_true_fidelity(gate, written, device):
    circuit = repeated(*written)
    data = qptwin.run_on_qiskit(gate or circuit, device(), shots=8000 // circuit.num_qubits**4)
    found, truth = qptwin.fit(data, target=circuit)[1].process_fidelity, true_fidelity(circuit, ERRORS)
    assert found.unclipped == pytest.approx(truth, abs=3.5 * found.stderr)
    assert found.high < 1 - (1 - truth) / 3


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from(["CZ", "CX", "ECR", "(H T)", "fSim(0.3,1)", "(I X45)", "ZX30"]), min_size=1, max_size=3)
)
def test_a_translation_is_the_gate_and_repeats_unchanged(steps):
    name = ".".join(steps)
    once, thrice = (played(each, ECR_LINE, qubits=[2, 1])[0] for each in (name, f"({name})^3"))
    assert Operator(once).reverse_qargs().equiv(gate_unitary(name))
    for step in once.data:
        qubits = tuple([2, 1][once.find_bit(qubit).index] for qubit in step.qubits)
        assert step.name == "barrier" or ECR_LINE.target.instruction_supported(step.name, qubits)
    assert all(thrice.count_ops()[op] == 3 * n for op, n in once.count_ops().items() if op != "barrier")


def test_the_user_is_told_of_extra_pulses_and_of_none():
    assert played(ECRGate(), ECR_LINE, qubits=[0, 1])[1] == played("X90", ECR_LINE)[1] == ()
    assert "5 pulses (4 sx, 1 ecr)" in played("ECR", ECR_LINE, qubits=[1, 0])[1][0]
    assert "no pulse at all" in played("Z90", ECR_LINE)[1][0]
    assert "rx(0) plays no pulse" in played("X90.X0", ECR_LINE)[1][0]
    with pytest.warns(UserWarning, match="qubit 0: The gate holds no pulse"):
        data = qptwin.run_on_qiskit("T", AerSimulator(**ONE_THREAD), shots=100)
    assert any("no pulse" in warning for warning in qptwin.fit(data)[1].warnings)


def test_a_spectator_needs_no_idle_instruction():
    device = AerSimulator(noise_model=basis_noise({"sx": 0.002, "cz": 0.015}, 2)[0])
    assert played("SX I", device)[1] == ()
    assert "id plays no pulse" in played("(SX I).(I I)", device)[1][0]


def test_a_wide_gate_borrows_no_qubit():
    circuit, _ = played("CCCX", GenericBackendV2(6, seed=0), qubits=[4, 0, 2, 1], shots=1)
    assert Operator(circuit).reverse_qargs().equiv(gate_unitary("CCCX"))


def test_a_native_gate_is_used_only_at_the_angles_that_it_has():
    device = FakeFractionalBackend()
    assert dict(played("RZZ(0.3)", device)[0].count_ops()) == {"rzz": 1}
    assert "rzz" not in played("RZZ(-0.3)", device)[0].count_ops()


def test_a_delay_is_played_on_the_timing_grid_or_refused():
    device, circuit = FakeManilaV2(), QuantumCircuit(1)
    circuit.delay(32, 0, "us")
    qubit = device.qubit_properties(0)
    truth = (1 + np.exp(-32e-6 / qubit.t1) + 2 * np.exp(-32e-6 / qubit.t2)) / 4
    found = qptwin.fit(qptwin.run_on_qiskit(circuit, device), target="I")[1].process_fidelity
    assert found.unclipped == pytest.approx(truth, abs=3.5 * found.stderr)
    circuit.delay(1, 0, "us")
    with pytest.raises(InputError, match=r"timing grid.*4496 dt .* or 4512 dt"):
        played(circuit, device)


def test_a_users_gate_and_its_powers_are_written_out():
    pair = repeated("cz", 2, 2).to_gate()
    circuit = QuantumCircuit(2)
    circuit.append(pair.power(3, annotated=True), [0, 1])
    assert played(circuit, line_device(2))[0].count_ops()["cz"] == 6


@pytest.mark.parametrize(
    "device",
    [
        lambda: SamplerV2(seed=1),
        lambda: SamplerV2(options={"backend_options": {"seed_simulator": 1}}),
        lambda: StatevectorSampler(seed=1),
        lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
        lambda: RuntimeSampler(AerSimulator(), options={"simulator": {"seed_simulator": 1}}),
    ],
)
def test_a_seeded_sampler_repeats_a_call_but_not_a_run(device):
    sampler = device()
    first, again = (qptwin.run_on_qiskit("X90", sampler, runs=0, identity_runs=2, shots=500) for _ in range(2))
    assert [run.array.tolist() for run in first] == [run.array.tolist() for run in again]
    one, other = (run.array[..., 0] for run in first)
    assert (one != other).sum() > 4
    assert len(set(one[(one > 100) & (one < 400)])) > 4


def test_ibms_sampler_takes_our_circuits_unless_it_would_add_pulses():
    data = qptwin.run_on_qiskit("X180", RuntimeSampler(AerSimulator()), qubits=[1], shots=5, identity_runs=0)
    assert data["X180"].array[0, 0].tolist() == [0, 5]
    for options in {"dynamical_decoupling": {"enable": True}}, {"twirling": {"enable_gates": True}}:
        with pytest.raises(InputError, match="adds pulses"):
            played("X90", RuntimeSampler(AerSimulator(), options=options))


@pytest.mark.parametrize(
    "body",
    [
        "qubit[2] q; cz q[0], q[1]; cz q[0], q[1];",
        "gate c a, b { cz a, b; } qubit[2] q; c q[0], q[1]; c q[0], q[1];",
        "gate q a, b { cz a, b; cz a, b; } qubit[2] r; q r[0], r[1];",
        "qubit[2] q; pow(2) @ cz q[0], q[1];",
    ],
)
def test_exported_repetitions_load_and_survive_a_compiler(tmp_path, body):
    (tmp_path / "two.qasm").write_text(f'OPENQASM 3.0;\ninclude "stdgates.inc";\n{body}\n')
    assert qptwin.write_circuits(tmp_path / "two.qasm", tmp_path / "lab", repeats=[1, 3]) == 432
    assert (tmp_path / "lab/counts.csv").read_text().splitlines()[3].startswith("two^3,0,I I,I I")
    for file, count in ("001", 2), ("002", 6):
        circuit = qasm3.load(tmp_path / f"lab/qasm/{file}.qasm")
        assert transpile(circuit, basis_gates=["rz", "sx", "cz"], optimization_level=3).count_ops()["cz"] == count


def test_depths_are_played_and_fitted_together():
    data = qptwin.run_on_qiskit("SX", AerSimulator(**ONE_THREAD), repeats="auto", infidelity=0.002, shots=1000)
    assert len(data.processes) > 4
    found = qptwin.fit(data, repeated=True)[-1].aligned_fidelity
    assert found.unclipped == pytest.approx(1 - 0.002 * 3 / 4, abs=3.5 * found.stderr)
    assert found.stderr < 1e-4


def test_a_swept_delay_follows_each_repetition(run, tmp_path):
    device, options = FakeManilaV2(), {"repeats": [1, 3], "delays": "0ns,6.4us", "shots": 2000}
    qubit = device.qubit_properties(0)
    qptwin.run_on_qiskit("X180", device, out="x.csv", **options)
    assert len(qptwin.read("x.csv").runs("identity")) == 1
    results = [result for result in qptwin.fit("x.csv", repeated=True) if result.method == "rep"]
    assert [result.sweep for result in results] == [("delay", 0), ("delay", 6400)]
    for result, seconds in zip(results, (36e-9, 6436e-9), strict=True):
        truth, fidelity = (
            (1 + np.exp(-seconds / qubit.t1) + 2 * np.exp(-seconds / qubit.t2)) / 4,
            result.process_fidelity,
        )
        assert fidelity.unclipped == pytest.approx(truth, abs=3.5 * fidelity.stderr)
    said = run("circuits", "X180", "--repeats", "1,3", "--delays", "0ns,4ns", "--out", "lab").out
    assert "counts.csv --repeated --free-phases" in said
    blanks = (tmp_path / "lab/counts.csv").read_text().splitlines()
    assert [line.split(",")[2] for line in blanks][:7] == ["sweep:delay", "", "0.0", "0.0", "4.0", "4.0", ""]
    assert [step.operation.duration for step in qasm3.load("lab/qasm/04.qasm").get_instructions("delay")] == [4] * 3
