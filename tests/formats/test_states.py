"""The counts of states."""

import pickle
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sheets import book, notes, parse, rows_of

import qptwin
from qptwin import Counts, Design, InputError
from qptwin.experiment.layout import pool, trim_design

PULSES = {"X": "mY90", "Y": "X90", "Z": "I"}
EXPECTATIONS = """meas,expectation,shots,calibration,calibration_shots
XI,0.1,1000,0.9,500
II,1,1000,1,500
ZY,-0.6,2000,0.8,700
"""


def outcomes(qubits):
    return ["".join(bits) for bits in product("01", repeat=qubits)]


def state(qubits, seed=0):
    """{basis: {outcome: count}}, for up to 30 bases."""
    rng = np.random.default_rng(seed)
    bases = list(map("".join, product("XYZ", repeat=qubits)))[:: 1 + 3**qubits // 30]
    tallies = rng.multinomial(1000, rng.dirichlet(np.ones(2**qubits), len(bases))).tolist()
    return {basis: dict(zip(outcomes(qubits), row, strict=True)) for basis, row in zip(bases, tallies, strict=True)}


def assert_holds(counts, tallies):
    assert counts.is_state
    rows = {" ".join(PULSES[axis] for axis in basis): list(row.values()) for basis, row in tallies.items()}
    assert dict(zip(counts.design.meas, counts.array[0].tolist(), strict=True)) == rows


@pytest.mark.parametrize("qubits", [1, 2, 3, 6, 8])
def test_every_form_gives_the_state(qubits, tmp_path):
    tallies, titles = state(qubits), [f"n{outcome}" for outcome in outcomes(qubits)]
    wide = [[basis, *row.values()] for basis, row in tallies.items()]
    forms = [
        [["meas", *titles], *wide],
        [["measurement", 1], ["Basis", *titles], *wide, ["Total", *[1] * len(titles)]],
        [["process", "prep", "meas", *titles], *(["state", "", " ".join(map(PULSES.get, b)), *n] for b, *n in wide)],
        [["meas", "outcome", "count"], *([b, int(k), n] for b, row in tallies.items() for k, n in row.items() if n)],
    ]
    for rows in [*forms, *[book({"a": forms[0]})] * (qubits == 2)]:
        data = parse(rows)
        assert_holds(data["state"], tallies)
        assert not notes(data)
    assert_holds(qptwin.from_dicts(tallies), tallies)
    built = Counts([row[1:] for row in wide], Design.of_state(list(tallies)), process="psi")
    qptwin.write(tmp_path / "psi.csv", built)
    for counts in qptwin.read(tmp_path / "psi.csv")["psi"], pickle.loads(pickle.dumps(built)):
        assert_holds(counts, tallies)


def test_states_by_basis_stand_beside_processes_by_pulse(tmp_path):
    identity, tallies = qptwin.simulate("CZ")["identity"], state(2)
    rows = [["process", "prep", "meas", "n00", "n01", "n10", "n11"], *rows_of([identity])]
    data = parse(rows + [["psi", "", basis, *row.values()] for basis, row in tallies.items()])
    qptwin.write(tmp_path / "both.csv", data)
    for each in data, qptwin.read(tmp_path / "both.csv"):
        assert_holds(each["psi"], tallies)
        np.testing.assert_array_equal(each["identity"].array, identity.array)
        assert not notes(each)


@given(st.integers(2, 7), st.data())
def test_bits_choose_the_qubits_of_a_state(qubits, data):
    order, tallies = data.draw(st.permutations(range(qubits))), dict(list(state(qubits).items())[-2:])
    tallies["Z" * qubits] = tallies.popitem()[1]
    moved = {
        b: {"".join(k[order.index(q)] for q in range(qubits)): n for k, n in r.items()} for b, r in tallies.items()
    }
    assert_holds(qptwin.from_dicts(moved, bits=order), tallies)


def test_expectation_values_keep_their_calibration(tmp_path):
    [counts] = parse(EXPECTATIONS)
    qptwin.write(tmp_path / "values.csv", counts)
    for each in counts, qptwin.read(tmp_path / "values.csv")["state"], trim_design(counts):
        assert (each.design.observables, each.array.shape) == (("XI", "ZY"), (1, 2, 2))
        np.testing.assert_allclose([each.expectations, each.calibration.expectations], [[[0.1, -0.6]], [[0.9, 0.8]]])
        assert (each.shots.tolist(), each.calibration.shots.tolist()) == ([[1000, 2000]], [[500, 700]])
    np.testing.assert_allclose(parse(EXPECTATIONS, swap_outcomes=True)["state"].expectations, [[-0.1, -0.6]])
    both = pool([counts, *parse(EXPECTATIONS.replace("XI", "XX").replace("0.8,", "0.6,"))])
    np.testing.assert_allclose(both.calibration.expectations, [[0.9, 0.9, 0.7]])
    for content in (
        EXPECTATIONS.replace("700", '"7,000"'),
        EXPECTATIONS.translate({44: ";", 46: ","}).replace("700", "7.000"),
    ):
        assert parse(content)["state"].calibration.shots.tolist() == [[500, 7000]]
    assert parse("pauli,expectation\nXIIIIIIZ,0.5\n")["state"].qubits == 8


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("process,input,meas,n0,n1\nH,I,I,990,10\nH,X180,I,10,990\n", 'line 2: .*the column "input" the title "prep"'),
        ("process,prep,meas,n0,n1\nH,I,I,9,1\nH,,X90,1,9\n", 'line 3: in column "prep", the cell is empty'),
        ("process,prep,meas,n0,n1\nH,,I,990,10\nH,,I,10,990\n", "line 2: .*Fill in the preparations"),
        ("prep,meas,mid,n0,n1\n" + "".join(f",I,0,{n},0\n" for n in (990, 500, 490, 10)), "Fill in the preparations"),
        ('[{"counts": {"0": 1}}]', "convert: --from qiskit"),
        ("prep,meas,n0,n1\nI,I,9,1\n", 'no column "process"'),
        ("meas,expectation\nXXXXXXXXX,1\n", "line 2: the row is for 9 qubits"),
        ("process,prep,meas,outcome,count\nH,000000,ZZZZZZ,0,1\n", "line 2: the row is for 6 qubits"),
        ("meas,n00,n01,n10,n11\nZZ,1,1,1,1\nX,1,1,1,1\n", 'line 3: .* in column "meas" is for 1 qubit'),
        (EXPECTATIONS.replace("0.8,", ","), 'line 4: the cell in column "calibration" is empty'),
        (EXPECTATIONS.replace("0.8,", "high,"), 'line 4: "high" in column "calibration" is not a number'),
    ],
)
def test_what_is_no_state_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        parse(content)


def test_a_mistyped_name_and_an_idle_qubit_get_a_warning():
    rows = [["psi" + "." * (basis == "XY"), basis, *row.values()] for basis, row in state(2).items()]
    [note] = notes(parse([["process", "meas", "n00", "n01", "n10", "n11"], *rows]))
    assert 'line 3: process "psi." has only this row' in note
    [counts] = parse("meas,n00,n01,n10,n11\nXI,1,2,3,4\nXZ,1,2,4,3\n")
    assert (counts.array.tolist(), "read in Z" in counts.notes[0]) == ([[[2, 4, 7, 7]]], True)


def test_published_states_are_read(reference_data):
    ions = qptwin.read(reference_data / "ion-states/states.csv")
    assert (len(ions), {run.array.shape for run in ions}, notes(ions)) == (20, {(1, 27, 8)}, [])
    [bell] = qptwin.read(reference_data / "bell-state/bell.csv")
    ratios = dict(zip(bell.design.observables, (bell.expectations / bell.calibration.expectations)[0], strict=True))
    assert (1 + ratios["XX"] - ratios["YY"] + ratios["ZZ"]) / 4 == pytest.approx(0.9935, abs=1e-4)
