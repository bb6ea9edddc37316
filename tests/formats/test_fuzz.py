"""Damaged input ends in results or in `InputError`, whichever parser meets it. QPTWIN_FUZZ=100 runs longer."""

import json
import os
import random
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from sheets import book, parse, rows_of, text

import qptwin
from qptwin import InputError
from qptwin.formats.pygsti.gate_set import read_gate_set
from qptwin.quantum.gates import gate_unitary, is_gate_name, standard_name

pytestmark = pytest.mark.filterwarnings("error")

EFFORT = int(os.environ.get("QPTWIN_FUZZ", "1"))
DATA = Path(__file__).parents[1] / "data"
PIECES = [
    *',;"\n\r\t\0-+.^e*/()[]{}<>|~@:= #012XYZIH',
    *["1e999", "1e-320", "1e308", "1e99", "-1", "0.5", "nan", "inf", "22", "٣", "²", "\ufeff"],
    *["pi", "deg", "theta", "prep", "shots", "qubits", "time", "identity", "null", "true"],
    *["", "", "9" * 400, "9" * 17, "^999999999", "^0", "(" * 99, "RX(", "CZ", "I I", "--", "sweep:a"],
]


def damaged(samples, count, seed):
    """The samples with a few words and marks replaced, inserted, or copied from elsewhere."""
    rng, split = random.Random(seed), [re.findall(r"\w+|\W", sample) for sample in samples]
    for _ in range(count * EFFORT):
        tokens = list(rng.choice(split))
        for _ in range(rng.randint(1, 3)):
            at, piece = rng.randrange(len(tokens)), rng.choice(rng.choice([PIECES, PIECES, tokens]))
            if rng.random() < 0.2:
                tokens = [piece if token == tokens[at] else token for token in tokens]
            else:
                tokens[at : at + rng.randint(0, 1)] = [piece]
        yield "".join(tokens)


def fitted(data):
    for result in qptwin.fit(data, error_bars=False, estimator="linear"):
        json.dumps(result.to_dict(), allow_nan=False)


def test_gate_names():
    names = ["(H I).CZ^3", "mX22.5.-Y/2^4 I", "U3(pi/2,-2*(0.3+1),45deg)", "fSim(1e-3,2pi/8) X", "((RZZ(0.3))^2.MS)"]
    read = list(filter(is_gate_name, damaged(names, 3000, 0)))
    assert len(read) > 100
    for name in read:
        unitary = gate_unitary(name)
        np.testing.assert_allclose(unitary @ unitary.conj().T, np.eye(len(unitary)), atol=1e-6, err_msg=name)
        np.testing.assert_allclose(gate_unitary(standard_name(name)), unitary, atol=1e-6, err_msg=name)


def tables():
    rows = rows_of(qptwin.simulate("X90", qptwin.Device(depolarizing=0.05), shots=1000))
    named = {"I": "Z+", "X180": "Z-", "mX90": "+i", "mY90": "-"}, {"I": "Z", "X90": "Y", "Y90": "-X"}
    labels = ["process", "prep", "meas"]
    long = ([*r[:3], outcome, n] for r in rows for outcome, n in zip(("00", "10", "20"), [*r[3:], 3], strict=True))
    strings = [["g", f"{p} I", m, 0.25, 100] for p in ("I", "X") for m in ("XZ", "IY", "II")]
    swept = (["rx", theta, 3, "2025-03-01T14:30:00", *r[1:]] for theta in (60, 90) for r in rows[12:])
    split = ([*r[:3], m if r[0] != "identity" else "", r[3] // 2, r[4] // 2] for r in rows for m in ("01", "10"))
    state = [["psi", "", basis, 70, 30] for basis in "XYZ"]
    noise = np.random.default_rng(0).normal(0, 0.1, (24, 12, 2)).round(2)
    shots = [
        [*r[:3], (k < r[4] * 0.012) + i, q]
        for r, each in zip(rows, noise, strict=True)
        for k, (i, q) in enumerate(each)
    ]
    levels = [["calibration", n, "Z", n % 2 + i, n // 2 + q, "", ""] for n in range(3) for i, q in noise[n]]
    return {
        text([[*labels, "n0", "n1"], *rows]): {},
        text([[*labels, "p0", "p1", "shots"], *([*r[:3], r[3] / 1e3, r[4] / 1e3, 1000] for r in rows)]): {},
        text([[*labels, "expectation"], *([*r[:3], r[3] / 500 - 1] for r in rows)], delimiter=";"): {},
        text([[*labels, "expectation", "shots"], *strings]): {"swap_outcomes": True},
        text([[*labels, "n0", "n1"], *([r[0], named[0][r[1]], named[1][r[2]], *r[3:]] for r in rows)]): {},
        text([[*labels, "outcome", "count"], *long]): {"bits": 0},
        text([["process", "theta", "qubits", "time", *labels[1:], "n0", "n1"], *swept]): {},
        text([[*labels, "mid", "n0", "n1"], *split]): {"bit_order": "little"},
        text([[*labels, "n0", "n1"], *rows[:12], *state]): {},
        "pauli,expectation,shots,calibration,calibration_shots\nXI,0.1,99,0.9,50\nZY,-0.6,99,0.8,70\n": {},
        text([[*labels, "I", "Q"], *([*r[:3], r[3] / 1e3, r[4] / 500] for r in rows)]): {},
        text([[*labels, "I", "Q", "mid_I", "mid_Q"], *levels, *([*r, *r[3:]] for r in shots[144:])]): {},
    }


@pytest.mark.parametrize("form", range(12))
def test_tables(form):
    sample, options = list(tables().items())[form]
    assert parse(sample, **options)
    for content in damaged([sample], 100 if form < 7 else 40, form):
        try:
            data = parse(content, strict=False, **options)
            assert all(np.isfinite(run.frequencies).all() for run in data)
            if not any(run.is_state for run in data):
                fitted(data)
        except InputError as error:
            assert str(error).startswith("counts.csv"), content


def test_pygsti_files(tmp_path):
    sides = ["{}", "Gxpi2:0", "Gypi2:0", "Gxpi2:0Gxpi2:0"]
    circuits = [f"{p}{g}{m}@(0)" for p in sides for g in ("", "[Gxpi2:0]", "(Gxpi2:0)^4") for m in sides[:3]]
    samples = [
        "## Columns = 0 count, 1 count\n" + "".join(f"{c}  60  40\n" for c in circuits),
        "".join(f"rho0{c.replace('@(0)', 'Mdefault')}  0:60  1:40\n" for c in circuits),
        "## Columns = a plus count, a count total, b plus frequency, b count total\n"
        + "".join(f"{c}  60  100  0.5  100\n" for c in circuits),
    ]
    read = 0
    for content in [*samples[:1], *damaged(samples, 200, 0)]:
        (tmp_path / "gst.txt").write_text(content, encoding="utf-8")
        with suppress(InputError):
            options = {"prep_fiducials": sides, "meas_fiducials": sides[:3], "gates": {"Gxpi2:0": "X90"}}
            read += bool(qptwin.from_pygsti(tmp_path / "gst.txt", **options, repeated=True))
    assert read > 10


def test_json_files(tmp_path):
    indices = [(p, m) for p in range(4) for m in range(3)]
    records = [
        {"counts": {"0": 6, "0x1": 4}, "metadata": {"p_idx": [p], "m_idx": [m], "clbits": [0]}} for p, m in indices
    ]
    state = [{"counts": {"0 1": 6, "1 1": 4}, "metadata": {"m_idx": [1], "clbits": [1], "cond_clbits": [0]}}]
    label = {"composite_index": [0], "composite_metadata": [{"state_label": "1"}]}
    points = [{"memory": [[[k + n / 99, n % 3 / 9]] for n in range(10)], "metadata": {}} for k in (0, 1, 1)]
    points[0]["metadata"], points[1]["metadata"] = json.loads(json.dumps(label).replace('"1"', '"0"')), label
    points[2]["metadata"] = {"m_idx": [0], "clbits": [0]}
    samples = [(each, qptwin.from_qiskit_records) for each in (records, state, points)]
    samples += [(each, qptwin.from_dicts) for each in ({"0": {"X": {"0": 1, "1": 2}}}, {"Z": {"0": 1, "1": 2}})]
    for sample, read in samples:
        (tmp_path / "d.json").write_text(json.dumps(sample))
        assert read(tmp_path / "d.json").qubits == 1
        for content in damaged([json.dumps(sample)], 200, 0):
            (tmp_path / "d.json").write_text(content, encoding="utf-8")
            with suppress(InputError):
                assert np.isfinite(read(tmp_path / "d.json").frequencies).all()


@pytest.mark.parametrize("kind", ["workbook", "array", "points", "results", "twin"])
def test_binary_files(tmp_path, kind):
    np.save(file := tmp_path / "file.npy", np.full((12, 2), 5))
    np.savez_compressed(points := tmp_path / "points.npz", identity=qptwin.simulate("X")["identity"].frequencies)
    sample, read = {
        "points": (points.read_bytes(), qptwin.from_iq),
        "workbook": (book({"s": [["process", "prep", "meas", "n0", "n1"], ["g", "I", "I", 5, 5]]}), qptwin.read),
        "array": (file.read_bytes(), qptwin.from_array),
        "results": ((DATA / "results-1.qpt").read_bytes(), qptwin.load_results),
        "twin": ((DATA / "twin-1-default.twin").read_bytes(), qptwin.Twin.load),
    }[kind]
    rng = random.Random(0)
    for _ in range(40 * EFFORT):
        content, at = bytearray(sample), rng.choice([rng.randrange(len(sample)), rng.randrange(-150, 128)])
        content[at] = rng.randrange(256)
        file.write_bytes(content if rng.random() < 0.8 else content[:at])
        try:
            read(file)
        except InputError as error:
            assert "file.npy" in str(error)


def test_gate_set_files(tmp_path):
    samples = [
        "## Columns = 0 count, 1 count\n{}@(0) 9 1\nGx:0(Gy:0Gzr;0.3:0)^4@(0) 4 6\nrho0[]Mdefault 9 1\n",
        'circuit,n00,n01,n10,n11\n"[Gxpi2:0Gy:1]Gcnot:1:0@(0,1)",1,2,3,4\nGxx:0:1^2,0,0,1,9\n',
        "circuit;outcome;count\nGx;0;5\nGx;1;4\nGc7^3;1;4\n",
    ]
    read = 0
    for sample in damaged(samples, 600, 0):
        (tmp_path / "set.csv").write_text(sample, encoding="utf-8")
        with suppress(qptwin.InputError):
            data = read_gate_set(tmp_path / "set.csv", {}, virtual_z=True)
            assert (data.samples().shots > 0).all(), sample
            read += 1
    assert read > 20
