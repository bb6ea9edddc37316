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
    found = []
    for _ in range(400):
        (tmp_path / "old.txt").write_text(old_file(rng))
        data = read(tmp_path / "old.txt")
        found.append(qptwin.fit(data["X90"], identity=data["identity"], estimator="linear").process_fidelity)
    assert np.std([f.unclipped for f in found]) == pytest.approx(np.mean([f.stderr for f in found]), rel=0.08)
    qptwin.write(tmp_path / "old.csv", data)
    assert qptwin.fit(tmp_path / "old.csv")[1].process_fidelity.stderr == pytest.approx(found[-1].stderr)
    unaware = qptwin.fit(data["X90"].replace(circuits=None), identity=data["identity"].replace(circuits=None))
    assert unaware.process_fidelity.stderr > 1.08 * found[-1].stderr
    assert data["identity"].frequencies[0, 0, 0] > 0.9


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
    assert parse_circuit("({})^999999999999((Gx)^99999999999)^0Gy") == parse_circuit("Gy")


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
