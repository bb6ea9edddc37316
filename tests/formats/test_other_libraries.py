import json

import cirq
import numpy as np
import pytest
import qutip
from planted import experiment, noisy_gate, tables
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi
from qiskit_aer import AerSimulator
from qiskit_experiments.library import MitigatedProcessTomography, ProcessTomography
from qiskit_experiments.library.tomography.basis import LocalPreparationBasis, Pauli6PreparationBasis

import qptwin
from qptwin import Channel, Design, InputError


def test_channels_keep_their_qubits_in_every_library(rng):
    kraus = noisy_gate(rng, 2, 0.4)[1]
    channel, state = Channel.from_kraus(kraus), np.diag([0, 1, 0, 0]).astype(complex)  # qubit 1 is excited
    expected = sum(k @ state @ k.conj().T for k in kraus)
    in_qiskit = qi.DensityMatrix.from_label("10").evolve(qptwin.to_qiskit(channel)).reverse_qargs().data
    in_qutip = qptwin.to_qutip(channel)(qutip.basis([2, 2], [0, 1]).proj()).full()
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.X(b), qptwin.to_cirq(channel).on(a, b))
    in_cirq = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(circuit).final_density_matrix
    for found in in_qiskit, in_qutip, in_cirq:
        np.testing.assert_allclose(found, expected, atol=1e-9)
    theirs = qptwin.to_qiskit(channel), qptwin.to_qutip(channel), qptwin.to_cirq(channel)
    others = (
        qi.Chi(theirs[0]),
        qi.PTM(theirs[0]),
        qi.Kraus(theirs[0]),
        qutip.to_choi(theirs[1]),
        qutip.to_chi(theirs[1]),
    )
    for each in *theirs, *others, cirq.Circuit(theirs[2].on(a, b)):
        np.testing.assert_allclose(qptwin.to_channel(each).ptm, channel.ptm, atol=1e-9)


def test_their_gates_serve_as_targets(rng):
    circuit = QuantumCircuit(2)
    circuit.s(0)
    circuit.cx(0, 1)
    a, b = cirq.LineQubit.range(2)
    ours = Channel.from_gate("CNOT") @ Channel.from_gate("S I")
    counts = experiment(rng, ours.kraus, shots=None)[0]
    for target in circuit, qi.Operator(circuit), cirq.Circuit(cirq.S(a), cirq.CNOT(a, b)), qutip.Qobj(ours.kraus[0]):
        assert qptwin.fit(counts, target=target).process_fidelity.value == pytest.approx(1)
    circuit.measure_all()
    with pytest.raises(InputError, match="not a quantum channel"):
        qptwin.to_channel(circuit)


@pytest.mark.parametrize("kind", ["plain", "six-state", "mitigated", "extra bits"])
def test_qiskit_experiments_records_give_the_planted_channel(rng, tmp_path, run, kind):
    kraus = noisy_gate(rng, 2, 0.2)[1]
    circuit = QuantumCircuit(2, 2 if kind == "extra bits" else 0)
    if kind == "extra bits":
        circuit.x(0)
        circuit.measure(0, 1)
        circuit.x(0)
    circuit.append(qi.Kraus(list(kraus)), [1, 0])
    options = {"preparation_basis": Pauli6PreparationBasis()} if kind == "six-state" else {}
    tomography = (MitigatedProcessTomography if kind == "mitigated" else ProcessTomography)(circuit, **options)
    backend = AerSimulator(method="density_matrix", seed_simulator=1, max_parallel_threads=1)
    records = (
        tomography.run(backend, shots=300 if kind == "extra bits" else 4000, analysis=None).block_for_results().data()
    )
    (tmp_path / "records.json").write_text(json.dumps(records))
    outcome = run("convert", "records.json", "--from", "qiskit", "--process", "gate", "--out", "counts.csv")
    assert ("six-state" if kind == "six-state" else "four-state") in outcome.err
    expected = Channel.from_kraus(kraus)
    if kind == "extra bits":
        expected = expected @ Channel(np.kron(np.diag([1, 0, 0, 1]), np.eye(4)))
    [result] = qptwin.fit(tmp_path / "counts.csv")
    assert (np.abs(result.unconstrained.ptm - expected.ptm) <= 5 * result.ptm_stderr + 1e-9).all()
    np.testing.assert_array_equal(
        qptwin.from_qiskit_records(records).array, qptwin.read(tmp_path / "counts.csv")["gate"].array
    )


def record(counts=None, **metadata):
    return [{"counts": counts or {"0": 5}, "metadata": {"p_idx": [0], "m_idx": [0], "clbits": [0]} | metadata}]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('[{"counts":\n', "line 2: not valid JSON"),
        ("[" * 100_000, "nests too deeply"),
        ({"__type__": "object", "class": "os.system"}, "not a list of records"),
        ([{"counts": {}}], 'record 1: it needs "counts" and "metadata"'),
        (record(p_idx=None), "not of process tomography"),
        (record(p_idx=[1.0]), 'record 1: "1.0" in "p_idx" is not an index'),
        (record(m_idx=[-1]), '"-1" in "m_idx" is not an index'),
        (record(p_idx=[9]), "do not fit"),
        (record(clbits=[3]), "classical bits"),
        (record({"0": -5}), "not a number from 0"),
        (record(composite_metadata=[{}, {}], composite_index=[0, 1]), "parallel"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_bad_records_are_refused(tmp_path, content, cause):
    (tmp_path / "r.json").write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(InputError, match=f"r.json.*{cause}"):
        qptwin.from_qiskit_records(tmp_path / "r.json")


def test_dictionaries_and_arrays(rng, tmp_path, run):
    design, kraus = Design.default(2), noisy_gate(rng, 2)[1]
    counts = experiment(rng, kraus)[0]
    nested = {
        prep: {
            meas: {f"{k:02b}"[::-1]: int(n) for k, n in enumerate(counts.array[p, m]) if n}
            for m, meas in enumerate(design.meas)
        }
        for p, prep in enumerate(design.preps)
    }
    flat = {(prep, meas): outcomes for prep, row in nested.items() for meas, outcomes in row.items()}
    np.testing.assert_array_equal(qptwin.from_dicts(flat, bit_order="little").array, counts.array)
    (tmp_path / "d.json").write_text(json.dumps(nested))
    run("convert", "d.json", "--from", "dict", "--bit-order", "little", "--process", "g", "--out", "d.csv")
    np.testing.assert_array_equal(qptwin.read(tmp_path / "d.csv")["g"].array, counts.array)

    for name, table in zip("gi", tables(kraus, design, spam=0.01), strict=True):
        np.save(tmp_path / name, table.reshape(144, 4))
    run(
        "convert",
        "g.npy",
        "i.npy",
        "--from",
        "array",
        "--process",
        "g",
        "--process",
        "identity",
        "--shots",
        500,
        "--out",
        "a.csv",
    )
    result = qptwin.fit(tmp_path / "a.csv")[1]
    np.testing.assert_allclose(result.unconstrained.ptm, Channel.from_kraus(kraus).ptm, atol=0.01)
    assert result.ptm_stderr is not None
    for call, cause in (
        (lambda: qptwin.from_array(np.ones((16, 4))), r"12\^N"),
        (lambda: qptwin.from_dicts({("I I", "I I"): {"1": 3}}), "2 digits"),
        (lambda: qptwin.from_dicts({("I", "I"): {1: 3}}), "text keys"),
    ):
        with pytest.raises(InputError, match=cause):
            call()


def test_qiskits_shared_gate_objects_are_gates():
    from qiskit.circuit.library import CXGate

    assert qptwin.to_channel(CXGate()).process_fidelity("CNOT") == pytest.approx(1)


def test_a_cirq_operation_keeps_the_order_of_its_qubits():
    a, b = cirq.LineQubit.range(2)
    damping = cirq.KrausChannel(list(qptwin.random_channel(2, rank=2, seed=1).kraus))
    for gate in cirq.CNOT, damping:
        forward = qptwin.to_channel(gate)
        np.testing.assert_allclose(qptwin.to_channel(gate(a, b)).ptm, forward.ptm, atol=1e-9)
        for backward in gate(b, a), cirq.Moment(gate(b, a)), gate(b, a).with_tags("x"):
            np.testing.assert_allclose(qptwin.to_channel(backward).ptm, forward.reverse_qubits().ptm, atol=1e-9)


@pytest.mark.parametrize("qubits", [1, 2])
def test_raw_matrices_in_another_convention_are_refused_by_its_name(rng, qubits):
    channel = Channel.from_kraus(noisy_gate(rng, qubits, 0.3)[1])
    for make, matrix, library in (
        (Channel.from_chi, qi.Chi(qptwin.to_qiskit(channel)).data, "Qiskit"),
        (Channel.from_chi, 0.9 * qi.Chi(qptwin.to_qiskit(channel)).data, "Qiskit"),
        (Channel.from_chi, qutip.to_chi(qptwin.to_qutip(channel)).full(), "QuTiP"),
        (Channel.from_choi, cirq.kraus_to_choi(list(channel.kraus)), "Cirq"),
        (Channel.from_choi, channel.choi / 2**qubits, "Choi state"),
        (qptwin.to_channel, channel.chi, "from_chi"),
    ):
        with pytest.raises(InputError, match=library):
            make(matrix)
    for kept in 1, 0.9, 0.3:  # loss is no convention
        for found in Channel.from_chi(kept * channel.chi), Channel.from_choi(kept * channel.choi):
            np.testing.assert_allclose(found.ptm, kept * channel.ptm, atol=1e-12)


def test_what_is_not_tomography_of_qubits_is_refused_by_its_name():
    isometry = np.eye(4)[:, :2]
    for gate, name in (
        (np.eye(27), "qutrit"),
        (qi.Operator(np.eye(3)), "qutrit"),
        (qutip.qeye([2, 3]), "qutrit"),
        (cirq.IdentityGate(qid_shape=(2, 3)), "qutrit"),
        (isometry, "unequal"),
        (isometry[None], "unequal"),
        (qi.Kraus([isometry]), "unequal"),
        (qutip.Qobj(isometry), "unequal"),
    ):
        with pytest.raises(InputError, match=name):
            qptwin.to_channel(gate)


def test_records_in_any_preparation_basis(rng, tmp_path, run):
    circuits = [QuantumCircuit(1) for _ in range(4)]
    for k, circuit in enumerate(circuits[1:]):
        circuit.u(np.arccos(-1 / 3), 2 * np.pi * k / 3, 0, 0)
    basis, kraus = LocalPreparationBasis("tetrahedral", circuits), noisy_gate(rng, 1, 0.02)[1]
    gate = QuantumCircuit(1)
    gate.append(qi.Kraus(list(kraus)), [0])
    backend = AerSimulator(method="density_matrix", seed_simulator=1, max_parallel_threads=1)
    job = ProcessTomography(gate, preparation_basis=basis).run(backend, shots=4000, analysis=None)
    (file := tmp_path / "r.json").write_text(json.dumps(job.block_for_results().data()))
    for given in basis, "tetrahedral", "I,U3(1.9106,0,0),U3(1.9106,2*pi/3,0),Y109.47.mZ120":
        result = qptwin.fit(qptwin.from_qiskit_records(file, basis=given))
        assert (np.abs(result.unconstrained.ptm - Channel.from_kraus(kraus).ptm) <= 5 * result.ptm_stderr + 1e-9).all()
    command = "convert", file, "--from", "qiskit", "--process", "g", "--out", "g.csv"
    assert "--basis: tetrahedral" in run(*command).err
    assert run(*command, "--basis", "tetrahedral").status == 0
    np.testing.assert_allclose(qptwin.fit("g.csv")[0].channel.ptm, result.channel.ptm, atol=1e-3)
    assert "must be one of" in run(*command, "--basis", "sic").err


def test_dictionaries_with_named_bases_and_spare_bits():
    found = qptwin.from_dicts({"0": {"Z": {"10": 3, "00": 4, "01": 1}}, "+": {"X": {"11": 2}}}, bits=1)
    assert (found.design.preps, found.design.meas) == (("I", "Y90"), ("I", "mY90"))
    assert found.array.tolist() == [[[7, 1], [0, 0]], [[0, 0], [0, 2]]]
