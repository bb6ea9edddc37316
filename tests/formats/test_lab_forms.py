"""Files as labs have them give the planted channel. The probabilities come from states and operators alone."""

from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from planted import experiment, noisy_gate, pauli, probes, turn
from sheets import book, notes, parse, rows_of, text

import qptwin
from qptwin import Channel, Design, InputError

KETS = dict(zip("HVDARL", np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]]), strict=True))
ONE = ["process", "prep", "meas", "n0", "n1"]


def ket(letters):
    vector = reduce(np.kron, (KETS[letter] for letter in letters))
    return vector / np.linalg.norm(vector)


def output(kraus, state):
    return sum(k @ state @ k.conj().T for k in kraus)


def assert_channel(counts, kraus, atol=1e-9, **options):
    found = qptwin.fit(counts, estimator="linear", **options).unconstrained
    np.testing.assert_allclose(found.ptm, Channel.from_kraus(kraus).ptm, atol=atol)


@pytest.mark.parametrize("qubits", [1, 2])
@pytest.mark.parametrize(
    ("states", "bases", "joint"),
    [
        ("Z+ Z- X+ X- Y+ Y-", "Z X Y", " "),
        ("Z+ Z- X+ X- Y+ Y-", "Z X Y", ""),
        ("+z -z +x -x +y -y", "z x y", " "),
        ("Zp Zm Xp Xm Yp Ym", "Z X Y", ""),
        ("0 1 + - +i -i", "Z X Y", " "),
        ("|0> |1> |+> |-> |i> |-i>", "Z X Y", ""),
        ("g e + - +i -i", "I mY90 X90", " "),
        ("I X180 Y90 mY90 mX90 X90", "Z X Y", " "),
        ("H V D A R L", "HV DA RL", " "),
        ("H V D A R L", "H D R", ""),
    ],
)
def test_states_and_bases_by_name(rng, qubits, states, bases, joint):
    kraus = noisy_gate(rng, qubits, 0.3)[1]
    rows = [["process", "prep", "meas", *(f"p{k:0{qubits}b}" for k in range(2**qubits))]]
    for prep in product(zip(states.split(), KETS, strict=True), repeat=qubits):
        state = output(kraus, np.outer(v := ket(letter for _, letter in prep), v.conj()))
        for meas in product(zip(bases.split(), ("HV", "DA", "RL"), strict=True), repeat=qubits):
            found = [(v.conj() @ state @ v).real for v in map(ket, product(*(pair for _, pair in meas)))]
            rows.append(["g", *(joint.join(name for name, _ in side) for side in (prep, meas)), *found])
    data = parse(rows)
    assert_channel(data["g"], kraus)
    assert ["handedness" in note for note in notes(data)] in ([[True]] if "R" in states else [[]])


def test_names_that_are_pulses_too_keep_their_meaning():
    rows = [["g", prep, meas, 5, 5] for prep in ("I", "X", "H", "X90") for meas in ("I", "H", "X90")]
    data = parse([ONE, *rows])
    assert (set(data["g"].design.preps), notes(data)) == ({"I", "X180", "H", "X90"}, [])
    rows = [["g", prep, meas, 5, 5] for prep in ("I", "X", "H", "X90") for meas in "IXY"]
    with pytest.raises(InputError, match=r"read as π pulses.*bases"):
        qptwin.fit(parse([ONE, *rows])["g"])


def test_x2_is_two_degrees_and_says_so():
    rows = [["g", prep, meas, 5, 5] for prep in ("I", "X", "X2", "Y2") for meas in ("I", "X2", "Y2")]
    assert "2 degrees. Half a π pulse is X90" in notes(parse([ONE, *rows]))[0]
    with pytest.raises(InputError, match=r"2°. Write X90"):
        qptwin.fit(parse([ONE, *rows])["g"])
    for name, is_doubted in ("X2", True), ("H.-Y2", True), ("X/2", False), ("X20", False), ("X2.5", False):
        counts = DATA["X90", 0]
        for result in qptwin.fit(counts.replace(process=name)), qptwin.fit(counts, target=name):
            assert any("2 degrees" in warning for warning in result.warnings) == is_doubted


@pytest.mark.parametrize("qubits", [1, 2])
@pytest.mark.parametrize("meas", ["strings", "spaced strings", "pulses"])
def test_expectation_values_give_the_planted_channel(rng, tmp_path, qubits, meas):
    kraus, design = noisy_gate(rng, qubits, 0.3)[1], Design.default(qubits)
    observables = {"".join(each): pauli(each) for each in product("IXYZ", repeat=qubits)}
    if meas == "spaced strings":
        observables = {" ".join(name): matrix for name, matrix in observables.items() if name.strip("I")}
    if meas == "pulses":  # a parity of two qubits needs an entangling gate to reach the weight 1
        turns = [" ".join(each) for each in product(("I", "X90", "Y90"), repeat=qubits)]
        turns += [f"({each}).{cx}" for each in turns for cx in ("CX", "SWAP.CX")] if qubits == 2 else []
        unitaries = {name: Channel.from_gate(name).kraus[0] for name in turns}
        observables = {name: u.conj().T @ pauli("Z" * qubits) @ u for name, u in unitaries.items()}
    rows = [
        ["g", prep, name, np.trace(matrix @ output(kraus, state)).real]
        for prep, state in zip(design.preps, probes(design)[0], strict=True)
        for name, matrix in observables.items()
    ]
    data = parse([["process", "prep", "meas", "expectation"], *rows])
    assert_channel(data["g"], kraus)
    assert data["g"].shots is None and not notes(data)
    qptwin.write(tmp_path / "again.csv", data)
    assert_channel(qptwin.read(tmp_path / "again.csv")["g"], kraus)
    flipped = [[*row[:3], row[3] * (-1) ** (qubits - row[2].count("I") * (meas != "pulses"))] for row in rows]
    assert_channel(parse([["process", "prep", "meas", "expectation"], *flipped], swap_outcomes=True)["g"], kraus)


def expectation_rows(rng, kraus, name, shots, over_rotation=0.03):
    """Pauli strings read with the errors of `planted.probes`, each from its own shots."""
    qubits = len(kraus[0]).bit_length() - 1
    design = Design.product(Design.default(1).preps, ["I", "mY90", "X90"], qubits)
    states, effects = probes(design, spam=0.04, over_rotation=over_rotation)
    for string in list(product("IXYZ", repeat=qubits))[1:]:
        setting = design.meas.index(" ".join({"X": "mY90", "Y": "X90"}.get(letter, "I") for letter in string))
        signs = np.diag(pauli("I" if letter == "I" else "Z" for letter in string))
        for prep, state in zip(design.preps, states, strict=True):
            mean = np.einsum("o,oij,ji->", signs, effects[setting], output(kraus, state)).real
            yield [name, prep, "".join(string), 2 * rng.binomial(shots, (1 + mean) / 2) / shots - 1, shots]


@pytest.mark.parametrize("qubits", [1, 2])
def test_expectation_values_go_through_the_whole_fit(rng, run, qubits):
    unitary, kraus, truth = noisy_gate(rng, qubits)
    rows = [*expectation_rows(rng, kraus, "g", 10**6), *expectation_rows(rng, [np.eye(2**qubits)], "identity", 10**6)]
    Path("e.csv").write_text(text([["process", "prep", "meas", "expectation", "shots"], *rows]))
    np.save("u.npy", unitary)
    outcome = run("fit", "e.csv", "--target", "u.npy", "--diagnose", "--save", "e.qpt", "--estimator", "mle")
    assert outcome.status == 0
    standard, corrected = qptwin.load_results("e.qpt")
    assert standard.process_fidelity.value < truth - 0.03
    assert corrected.process_fidelity.value == pytest.approx(truth, abs=0.0015)
    assert 1e-4 < corrected.process_fidelity.stderr < 6e-4
    assert corrected.channel_fidelity == pytest.approx(truth, abs=0.005)


def test_pulses_are_fitted_to_pauli_strings_too(rng):
    unitary = noisy_gate(rng, 2)[0]
    error = turn("XZ", 12) @ turn("YI", 10)
    gates = {"g": unitary @ error, "identity": np.eye(4)}
    rows = [row for name, gate in gates.items() for row in expectation_rows(rng, [gate], name, 10**10, 0.1)]
    result = qptwin.fit(parse([["process", "prep", "meas", "expectation", "shots"], *rows]), target=unitary)[1]
    assert result.process_fidelity.unclipped == pytest.approx(abs(np.trace(error) / 4) ** 2, abs=5e-4)
    assert [pulse.over_rotation.value for pulse in result.pulses] == pytest.approx([0.1] * 8, abs=1e-3)
    predicted = result.probes.effect_vectors @ result.unconstrained.ptm @ result.probes.state_vectors.T
    np.testing.assert_allclose(predicted.transpose(2, 0, 1), result.job.counts.frequencies, atol=1e-6)


def test_averaged_signals_are_not_clipped(rng):
    counts = experiment(rng, [np.eye(2)], shots=None)[0].replace(process="g")
    rows = [[*row[:3], 1.02 * row[3] - 0.01] for row in rows_of([counts])]
    for header, more in (["p0"], []), (["p0", "shots"], [1000]):
        data = parse([ONE[:3] + header, *(row + more for row in rows)])
        assert qptwin.fit(data["g"], target="I").process_fidelity.unclipped == pytest.approx(1.015)
        assert ["other noise" in note for note in notes(data)] == [True] * len(more)
    with pytest.raises(InputError, match=r'line 2.*column "expectation"'):
        parse([[*ONE[:3], "p0"], ["g", "I", "I", -0.9], ["g", "X", "I", 0.9]])


@pytest.mark.parametrize("long", [False, True])
def test_spare_bits_are_summed_over_and_the_refusal_names_the_others(rng, long):
    counts = experiment(rng, noisy_gate(rng, 2)[1])[0].replace(process="g")
    outcomes = ["".join(digits) for digits in product("01", repeat=3)]
    rows = [["process", "prep", "meas", *(["outcome", "count"] if long else [f"n{each}" for each in outcomes])]]
    for row in rows_of([counts]):  # qubit 0 is the last digit, and qubit 1 the first
        whole = [row[3 + int(each[2] + each[0], 2)] for each in outcomes]
        parts = [n // 3 if each[1] == "1" else n - n // 3 for n, each in zip(whole, outcomes, strict=True)]
        rows += [[*row[:3], int(o), n] for o, n in zip(outcomes, parts, strict=True)] if long else [row[:3] + parts]
    for bits in "2,0", (2, 0):
        np.testing.assert_array_equal(parse(rows, bits=bits)["g"].array, counts.array)
    np.testing.assert_array_equal(parse(rows, bits="2 0", swap_outcomes=True)["g"].array, counts.array[..., ::-1])
    for bits, cause in (
        (None, "--bits 0,2.*mid-circuit"),
        ("3,0", "digit 3"),
        ("2", "lists 1 digit"),
        ("1,1", "different"),
    ):
        with pytest.raises(InputError, match=cause):
            parse(rows, bits=bits)


@pytest.mark.parametrize(
    ("rows", "name"),
    [
        ([["g", "I", "I", 5, 5], ["g", "X180.X90ef", "I", 5, 5]], "qutrit"),
        ([["g", "0", "Z", 5, 5], ["g", "1", "X", 5, 5], ["g", "+", "Y", 5, 5], ["g", "2", "Z", 5, 5]], "qutrit"),
        ([["g", "X01", "I", 5, 5], ["g", "X01.X12", "I", 5, 5]], "qutrit"),
        ([["g", "X90ge", "I", 5, 5], ["g", "X90ef", "I", 5, 5]], "qutrit"),
        ([["g", "I", "X90.measure", 5, 5]], "mid-circuit"),
        ([["g", "I I", "I", 5, 5], ["g", "X I", "I", 5, 5]], "unequal numbers"),
        ([["g", "I", "I I", 5, 5], ["g", "X", "I I", 5, 5]], "unequal numbers"),
    ],
)
def test_other_experiments_are_refused_by_their_name(rows, name):
    with pytest.raises(InputError, match=f"line [0-9].*{name}"):
        parse([ONE, *rows])


DATA = qptwin.simulate("X90", qptwin.Device(depolarizing=0.03), runs=2, seed=4)


def assert_same(data, runs):
    assert len(data) == len(runs)
    for found, run in zip(data, runs, strict=True):
        assert found.process == run.process
        np.testing.assert_array_equal(found.array, run.array)


def test_workbooks_with_several_sheets():
    runs = [DATA["identity", 0], DATA["X90", 0]]
    assert_same(parse(book({f"s{k}": [ONE, *rows_of([run])] for k, run in enumerate(runs)})), runs)
    assert_same(parse(book({run.process: [row[1:] for row in [ONE, *rows_of([run])]] for run in runs})), runs)
    days = {f"day {k}": [ONE, *rows_of([DATA["identity", k], DATA["X90", k]])] for k in range(2)}
    np.testing.assert_array_equal(parse(book(days))["X90", "day 1"].array, DATA["X90", 1].array)


def test_merged_labels_fill_their_rows():
    rows = [["process", "run", *ONE[1:]], *(row for run in DATA for row in rows_of([run], run.run))]
    merged = [
        f"{column}{k}:{column}{k + size - 1}"
        for column, size in zip("ABC", (12, 12, 3), strict=True)
        for k in range(2, 50, size)
    ]
    assert_same(parse(book({"data": rows}, merged)), list(DATA))
    exported = [rows[0], *([row[0], "" if k % 12 else row[1], *row[2:]] for k, row in enumerate(rows[1:]))]
    assert_same(parse(exported), list(DATA))


def test_a_formula_without_a_value_is_refused_by_its_cell():
    rows = [ONE, *rows_of([DATA["X90", 0]])]
    assert len(parse(book({"data": [*rows, ["Total", None, None, "=SUM(D2:D13)"]]}))) == 1
    rows[4][4] = "=10000-D5"
    with pytest.raises(InputError, match="cell E5 is a formula"):
        parse(book({"data": rows}))


@pytest.mark.parametrize(("mark", "delimiter"), [(",", ","), (",", ";"), (".", ";"), ("'", ";")])
def test_grouped_millions_have_one_meaning(mark, delimiter):
    rows = [[*row[:3], *(f"{1000 * n:,}".replace(",", mark) for n in row[3:])] for row in rows_of([DATA["X90", 0]])]
    np.testing.assert_array_equal(
        parse(text([ONE, *rows], delimiter=delimiter))["X90"].array, 1000 * DATA["X90", 0].array
    )


@pytest.mark.parametrize(
    ("times", "warned"), [((45717.604, 45717.646), True), ((45717.6, 49317.6), False), ((0.25, 0.5), False)]
)
def test_a_spreadsheets_count_of_days_is_not_taken_for_seconds_in_silence(times, warned):
    rows = [row for k, time in enumerate(times) for row in rows_of([DATA["X90", k]], k, time)]
    data = parse([["process", "run", "time", *ONE[1:]], *rows])
    assert tuple(run.time for run in data) == times
    assert any("count of days" in note for note in notes(data)) == warned


def test_columns_named_qubits_and_time_that_hold_something_else_are_ignored():
    data = parse([["process", "qubits", "time", *ONE[1:]], *rows_of([DATA["X90", 0]], "transmon", "morning")])
    assert (data["X90"].physical_qubits, data["X90"].time, notes(data)) == (None, None, [])
    rows = [row for k in range(2) for row in rows_of([DATA["X90", k]], f"Q{3 + k}", f"1970-01-01T00:0{k}:00")]
    data = parse([["process", "qubits", "time", *ONE[1:]], *rows])
    assert [(run.physical_qubits, run.time) for run in data] == [((3,), 0), ((4,), 60)]


@pytest.mark.parametrize(
    "written",
    ["13/03/1970 00:01", "3/13/1970 12:01:00 AM", "13.03.1970 00:01:00", "1970/03/13 00:01", "13 Mar 1970 0:01"],
)
def test_dates_as_a_spreadsheet_saves_them(written):
    def read(cell):
        return parse([["process", "time", *ONE[1:]], *rows_of([DATA["X90", 0]], cell)])

    assert read(written)["X90"].time == 71 * 86400 + 60
    assert read("01/03/1970")["X90"].time is None and "day or the month" in notes(read("01/03/1970"))[0]
