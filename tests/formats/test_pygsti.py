import numpy as np
import pygsti
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import noisy_gate
from pygsti.modelpacks import smq1Q_XY, smq2Q_XYCNOT

import qptwin
from qptwin import Channel, InputError
from qptwin.formats.pygsti.circuits import parse_circuit

FIDUCIALS = ["{}", "Gx", "Gy", "GxGx"]


@pytest.mark.parametrize("fixed_columns", [True, False])
@pytest.mark.parametrize(("pack", "label"), [(smq1Q_XY, "Gzap:0"), (smq2Q_XYCNOT, "Gzap:0:1")], ids=["1", "2"])
def test_files_that_pygsti_writes_give_the_planted_channel(rng, tmp_path, run, pack, label, fixed_columns):
    planted = Channel.from_kraus(noisy_gate(rng, label.count(":"), 0.2)[1])
    model, preps, meas = pack.target_model("full"), pack.prep_fiducials(), pack.meas_fiducials()
    gate = pygsti.circuits.Circuit(label, line_labels=preps[0].line_labels)
    model.operations[gate[0]] = planted.ptm.copy()
    circuits = list(dict.fromkeys(c for p in preps for m in meas for c in (p + m, p + gate + m)))
    data = pygsti.data.simulate_data(model, circuits, 10**5, seed=1, record_zero_counts=False)
    pygsti.io.write_dataset(tmp_path / "data.txt", data, fixed_column_mode=fixed_columns)
    pygsti.io.write_circuit_list(tmp_path / "preps.txt", preps, "fiducials")
    pygsti.io.write_circuit_list(tmp_path / "meas.txt", meas)
    fiducials = "--prep-fiducials", "preps.txt", "--meas-fiducials", "meas.txt"
    assert (
        run("convert", "data.txt", "--from", "pygsti", *fiducials, "--gate", f"{label}=zap", "--out", "out.csv").status
        == 0
    )
    assert all(counts.is_whole for counts in qptwin.read(tmp_path / "out.csv"))
    for result in qptwin.fit(tmp_path / "out.csv"):
        assert (np.abs(result.unconstrained.ptm - planted.ptm) <= 5 * result.ptm_stderr + 1e-9).all()


def old_file(rng, shots=1000):
    """Every circuit once, in the older form, from a device with noisy gates and readout."""
    gates = {"Gx": 0.97 * Channel.from_gate("X90").ptm[1:, 1:], "Gy": 0.97 * Channel.from_gate("Y90").ptm[1:, 1:]}
    lines = {}
    for circuit in (p + g + m for p in FIDUCIALS for g in ("", "Gx") for m in FIDUCIALS):
        circuit, bloch = circuit.replace("{}", ""), np.array([0, 0, 0.9])
        for k in range(0, len(circuit), 2):
            bloch = gates[circuit[k : k + 2]] @ bloch
        lines[circuit] = (
            f"{circuit.replace('GxGx', '(Gx)^2') or '{}'} {rng.binomial(shots, (1 - bloch[2]) / 2)}.0 {shots} 0 0"
        )
    return "\n".join(["## Columns = plus count, count total", *lines.values(), "(GxGy)^4096 1 10 0 0", ""])


def read(path, **options):
    return qptwin.from_pygsti(
        path, **{"prep_fiducials": FIDUCIALS, "meas_fiducials": FIDUCIALS, "gates": {"Gx": "X90"}} | options
    )


def test_error_bars_respect_shared_circuits_after_the_trip_through_csv(rng, tmp_path):
    (tmp_path / "old.txt").write_text(old_file(rng))
    data = read(tmp_path / "old.txt")
    chances = {name: p for run in data for name, p in zip(run.circuits.flat, run.frequencies[..., 1].flat, strict=True)}
    draws = [{name: rng.binomial(1000, chance) for name, chance in chances.items()} for _ in range(400)]

    def redrawn(run, draw):
        ones = np.reshape([draw[name] for name in run.circuits.flat], run.circuits.shape)
        return run.replace(array=np.stack([1000 - ones, ones], axis=-1))

    gates, identities = ([*(redrawn(data[name], draw) for draw in draws), data[name]] for name in ("X90", "identity"))
    found = [result.process_fidelity for result in qptwin.fit(gates, identity=identities, estimator="linear")]
    assert np.std([f.unclipped for f in found]) == pytest.approx(np.mean([f.stderr for f in found]), rel=0.08)
    qptwin.write(tmp_path / "old.csv", data)
    assert qptwin.fit(tmp_path / "old.csv")[1].process_fidelity.stderr == pytest.approx(found[-1].stderr)
    unaware = qptwin.fit(data["X90"].replace(circuits=None), identity=data["identity"].replace(circuits=None))
    assert unaware.process_fidelity.stderr > 1.08 * found[-1].stderr
    assert data["identity"].frequencies[0, 0, 0] > 0.9
    assert len(chances) == len(
        {(p + g + m).replace("{}", "") for p in FIDUCIALS for g in ("", "Gx") for m in FIDUCIALS}
    )


def test_missing_data_and_other_line_orders(tmp_path):
    path = tmp_path / "data.txt"
    path.write_text("## Columns = 0 count, 1 count\n{} 100 --\nGx -- --\nGy BAD\nGxGx 7 --\nGxGy 50 50\nGxGy 40 60\n")
    counts = read(path, gates={})["identity"]
    assert counts.array[counts.measured].tolist() == [[100, 0], [90, 110]]
    path.write_text("{}@(0,1) 01:5\nGxpi2:1@(1,0) 10:7\n")
    data = read(path, prep_fiducials=["{}"], meas_fiducials=["{}"], gates={"Gxpi2:1": "X90"})
    assert data["I X90"].array.ravel().tolist() == [0, 7, 0, 0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{} 1 2", "line 1: counts need either a header"),
        ("## Columns = 0 count, 1 count\n{} 1", "line 2.*cut off"),
        ("## Columns = 0 count, 1 count\n{} -1 5", "line 2.*negative"),
        ("## Columns = plus count, count total\n{} 9 5", "line 2.*total"),
        ("## Columns = up count", "line 1"),
        ("{} 0:1\n(Gx 0:1", "line 2.*not closed"),
        ("{} 0:1\n" + "(" * 5000 + " 0:1", "line 2.*nest"),
        ("{} 0:1 1:2", 'no circuit is a preparation fiducial, "Gz"'),
    ],
    ids=lambda value: value[:30],
)
def test_faults_name_the_line(tmp_path, content, cause):
    (tmp_path / "data.txt").write_text(content)
    with pytest.raises(InputError, match=f"data.txt.*{cause}"):
        read(tmp_path / "data.txt", gates={"Gz": "Z90"})


def test_huge_exponents_are_never_written_out():
    assert parse_circuit("((Gx)^" + "9" * 9000 + "Gy)^999999999").layers is None
    assert parse_circuit("({})^999999999999((Gx)^99999999999)^0Gy").layers == parse_circuit("Gy").layers


atoms = st.sampled_from(["Gx:0", "Gy:1", "Gcnot:0:1", "[Gx:0Gy:1]", "[Gy:1Gx:0]", "[]"])
circuits = st.recursive(
    atoms, lambda c: st.tuples(c, c).map("".join) | st.builds("({})^{}".format, c, st.integers(1, 3)), max_leaves=6
)


@given(circuits)
def test_circuits_are_read_as_pygsti_reads_them(text):
    theirs = pygsti.circuits.Circuit(text + "@(0,1)", expand_subcircuits=True)
    layers = tuple(tuple(sorted((op.name, tuple(map(str, op.sslbls))) for op in layer.components)) for layer in theirs)
    assert parse_circuit(text).layers == layers


@settings(max_examples=800)
@given(st.lists(st.sampled_from([*"()[]{}^@:,*G09 \0é", "Gx", ":Q0", "^99999999999", "(" * 30, "@(0)"]), max_size=10))
def test_any_text_is_a_circuit_or_a_clear_error(parts):
    try:
        assert len(parse_circuit("".join(parts), 50).layers or ()) <= 50
    except InputError as error:
        assert "is not a circuit" in str(error)


def test_powers_are_found_however_they_are_spelled(tmp_path):
    spellings = {0: "", 1: "Gx", 4: "Gx(Gx)^3", 20: "((Gx)^2GxGx)^5", 50_000: "(GxGx)^25000"}
    middles = {**spellings, 9: "(Gx)^9", "other": "(GxGy)^8"}
    lines = {}
    for depth, middle in middles.items():
        for p in FIDUCIALS if depth != 9 else ["Gy"]:
            for m in FIDUCIALS if depth != 9 else ["Gy"]:
                text = p + middle + m
                lines.setdefault(parse_circuit(text, 10**5).layers, f"{text} 0:{len(lines)} 1:7")
    (tmp_path / "data.txt").write_text("\n".join(lines.values()))
    data = read(tmp_path / "data.txt", repeated=True)
    assert data.processes == ("identity", "X90", "X90^4", "X90^9", "X90^20", "X90^50000")
    assert [int(counts.measured.sum()) for counts in data] == [16, 16, 16, 1, 16, 16]
    assert not any(counts.notes for counts in data)
    deep, (p, m) = data["X90^50000"], (data["X90"].design.preps.index("X90"), data["X90"].design.meas.index("X90"))
    assert deep.circuits[p, 0] == deep.circuits[0, m] != deep.circuits[0, 0]
    assert f"0:{deep.array[0, 0, 0]} " in lines[parse_circuit("Gx^50000", 10**5).layers]
    assert read(tmp_path / "data.txt").processes == ("identity", "X90")


def test_the_powers_of_published_data_sets(reference_data):
    six = [*FIDUCIALS, "GxGxGx", "GyGyGy"]
    file = reference_data / "ion-trap/2015-03-02-gst.txt"
    data = read(file, prep_fiducials=six, meas_fiducials=six, gates={"Gx": "X90", "Gi": "I"}, repeated=True)
    assert all(data[f"{name}^{2**k}"].is_whole for name in ("X90", "I") for k in range(1, 11))
    sides = {f"{side}_fiducials": reference_data / f"ionq/{side}_fiducials.txt" for side in ("prep", "meas")}
    data = read(reference_data / "ionq/dataset.txt", **sides, gates={"Gxx:0:1": "MS"}, repeated=True)
    assert {c.process: c.measured.sum() for c in data} == {"identity": 176, "MS": 176} | {
        f"MS^{k}": 21 for k in (2, 4, 8, 16, 32)
    }


def two_qubit_file(path, label):
    model, preps, meas = smq2Q_XYCNOT.target_model("full"), smq2Q_XYCNOT.prep_fiducials(), smq2Q_XYCNOT.meas_fiducials()
    gate = pygsti.circuits.Circuit(label, line_labels=(0, 1))
    model.operations[gate[0]] = Channel.from_gate("CNOT").reverse_qubits().ptm.copy()
    circuits = list(dict.fromkeys(c for p in preps for m in meas for c in (p + m, p + gate + m)))
    pygsti.io.write_dataset(path, pygsti.data.simulate_data(model, circuits, 1024, "round"))
    return {"prep_fiducials": [c.str for c in preps], "meas_fiducials": [c.str for c in meas]}


def test_the_order_of_a_labels_qubits_matters(tmp_path):
    sides = two_qubit_file(tmp_path / "data.txt", "Gcnot:1:0")
    for name in "CNOT", "(H H).CNOT.(H H)":
        results = qptwin.fit(read(tmp_path / "data.txt", **sides, gates={"Gcnot:1:0": name}))
        assert results[1].process_fidelity.value == pytest.approx(1, abs=1e-6)
    assert read(tmp_path / "data.txt", **sides, gates={"Gcnot:1:0": "CZ"}).processes[1] == "CZ"


@pytest.mark.parametrize("places", [(0, 1), (2, 1), (0, 2), (2, 0)])
def test_a_gate_is_put_on_any_two_of_three_qubits(tmp_path, places):
    from qiskit import QuantumCircuit

    label, circuit = "Gcnot:{}:{}".format(*places), QuantumCircuit(3)
    circuit.cx(*places)
    (tmp_path / "data.txt").write_text(f"{{}}@(0,1,2) 000:5\n{label}@(0,1,2) 000:5\n")
    data = read(tmp_path / "data.txt", prep_fiducials=["{}"], meas_fiducials=["{}"], gates={label: "CX"})
    assert qptwin.to_channel(circuit).process_fidelity(data.processes[1]) == pytest.approx(1)


COUNTS = {"{}": (100, 0), "Gx": (40, 45), "GxGx": (0, 70), "Gy": (33, 31)}


def written(path, form):
    """The same counts, with unequal shots, by each of pyGSTi's writers."""
    data = pygsti.data.DataSet(outcome_labels=["0", "1"] + [("p0", "0"), ("p1", "1")] * ("instrument" in form))
    for text, (zeros, ones) in COUNTS.items():
        spelled = {"spam": f"rho0{text.strip('{}')}Mdefault", "tilde": text.replace("xG", "x~G")}.get(form, text)
        circuit = pygsti.circuits.Circuit(spelled)
        if form == "times":
            data.add_raw_series_data(circuit, ["0", "1", "1"], [0.0, 1.0, 2.0], [zeros, ones // 2, ones - ones // 2])
        else:
            data.add_count_dict(circuit, {"0": zeros, "1": ones}, record_zero_counts=False)
    if "instrument" in form:
        data.add_count_dict(pygsti.circuits.Circuit("GxIz"), {("p0", "0"): 5, ("p1", "1"): 6})
    data.done_adding_data()
    pygsti.io.write_dataset(path, data, fixed_column_mode=form not in ("times", "instrument pairs"))
    return data


@pytest.mark.parametrize("form", ["plain", "times", "spam", "tilde", "instrument", "instrument pairs"])
def test_all_that_pygsti_writes_gives_the_same_counts(tmp_path, form):
    written(tmp_path / "data.txt", form)
    counts = read(tmp_path / "data.txt", prep_fiducials=["{}"], gates={})["identity"]
    assert sorted(map(tuple, counts.array[0])) == sorted(COUNTS.values())
    assert not counts.notes


def test_several_data_sets_and_files_are_runs(tmp_path, run):
    several = pygsti.data.MultiDataSet()
    for name in "Monday", "Tuesday":
        several.add_dataset(name, written(tmp_path / f"{name}.txt", "plain"))
    pygsti.io.write_multidataset(tmp_path / "both.txt", several)
    (tmp_path / "f.txt").write_text("\n".join(FIDUCIALS))
    options = "--from", "pygsti", "--prep-fiducials", "f.txt", "--meas-fiducials", "f.txt", "--gate", "Gx=X90"
    for files in ["both.txt"], ["Monday.txt", "Tuesday.txt"]:
        assert run("convert", *files, *options, "--repeated", "--out", "out.csv").status == 0
        runs = qptwin.read(tmp_path / "out.csv").runs("X90")
        assert [(counts.run, counts.array[0, 0].tolist()) for counts in runs] == [
            ("Monday", [40, 45]),
            ("Tuesday", [40, 45]),
        ]


def test_what_cannot_be_read_is_refused_by_its_name(tmp_path):
    path = tmp_path / "data.txt"
    pygsti.io.write_empty_dataset(path, [pygsti.circuits.Circuit(text) for text in COUNTS])
    with pytest.raises(InputError, match="template"):
        read(path)
    with pytest.raises(InputError, match="instrument"):
        read(path, gates={"IzIz": "M"})
    path.write_text("## Lookup = dict.txt\n## Columns = 0 count, 1 count\nS<F1>Gx 1 2\n")
    with pytest.raises(InputError, match=r"line 3.*Lookup"):
        read(path)
    path.write_text("## 0 = 0\n## 1 = 1\n{} 00010\n")
    assert read(path, gates={})["identity"].array.ravel().tolist() == [4, 1]
