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
from qiskit_experiments.library.tomography.basis import Pauli6PreparationBasis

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
