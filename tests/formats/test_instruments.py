"""Counts with a measurement inside the process."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sheets import book, notes, parse

import qptwin
from qptwin import Counts, Design, InputError
from qptwin.experiment.layout import pool, trim_design
from qptwin.formats.reading import Reading

HEADER = ["process", "prep", "meas", "mid", "n00", "n01", "n10", "n11"]


def instrument(seed=0, labels=("00", "01", "10", "11"), qubits=2, **options):
    rng, (preps, meas, d) = np.random.default_rng(seed), Design.default(qubits).shape
    chances = rng.dirichlet(np.full(len(labels) * d, 0.4), (preps, meas))
    parts = rng.multinomial(2000, chances).reshape(preps, meas, -1, d).transpose(2, 0, 1, 3)
    return Counts(parts.sum(axis=0), mid=dict(zip(labels, parts, strict=True)), process="measure", **options)


def rows_of(counts, spell=str):
    return [
        [counts.process, prep, meas, spell(label), *part[p, m].tolist()]
        for p, prep in enumerate(counts.design.preps)
        for m, meas in enumerate(counts.design.meas)
        for label, part in counts.mid.items()
    ]


def long_form(rows):
    body = [[*row[:4], outcome, n] for row in rows for outcome, n in zip((0, 1, 10, 11), row[4:], strict=True) if n]
    return [[*HEADER[:4], "outcome", "count"], *body]


def assert_same(read, counts):
    assert list(read.mid) == list(counts.mid)
    np.testing.assert_allclose([read.array, *read.mid.values()], [counts.array, *counts.mid.values()], atol=1e-12)


@pytest.mark.parametrize("labels", [("00", "01", "10", "11"), ("0", "1"), ("001", "100")])
@pytest.mark.parametrize("spell", [str, int, float])
def test_every_form_gives_the_parts_without_a_warning(labels, spell):
    counts = instrument(labels=labels)
    rows = rows_of(counts, spell)
    for content in [HEADER, *rows[::-1]], long_form(rows), *[book({"a": [HEADER, *rows]})] * (spell is int):
        data = parse(content)
        assert_same(data["measure"], counts)
        assert not notes(data)


@pytest.mark.parametrize("stated", [lambda row: 2000, lambda row: sum(row[4:])])
def test_shots_are_those_of_the_circuit_or_of_the_row(stated):
    [read] = parse([[*HEADER, "shots"], *([*row, stated(row)] for row in rows_of(instrument()))])
    assert (read.notes, read.lost, set(read.shots.flat)) == ((), None, {2000})


def test_the_options_of_reading_apply_to_the_labels():
    counts = instrument()
    rows = [HEADER, *rows_of(counts)]
    for options, label, outcome in [
        ({"bit_order": "little"}, "10", 2),
        ({"bits": "1,0"}, "10", 2),
        ({"swap_outcomes": True}, "10", 2),
        ({"swap_outcomes": True, "bit_order": "little"}, "01", 1),
    ]:
        read = parse(rows, **options)["measure"]
        np.testing.assert_array_equal(read.mid[label][..., outcome], counts.mid["01"][..., 1])
        assert_same(Reading(**options).apply(counts), read)


@given(st.integers(0, 99), st.booleans(), st.booleans(), st.booleans())
def test_writing_and_reading_keep_the_parts(tmp_path_factory, seed, long, probabilities, lossy):
    counts = instrument(seed, ("01", "10"), 1, lost=np.arange(12).reshape(4, 3) * lossy)
    if probabilities:
        shares = {label: part / 2000 for label, part in counts.mid.items()}
        counts = counts.replace(array=counts.array / 2000, mid=shares, shots=2000, lost=None)
    other = Counts(np.full(Design.default(1 + long).shape, 50), process="identity")
    path = tmp_path_factory.mktemp("mid") / "counts.csv"
    qptwin.write(path, [counts, other])
    read, identity = qptwin.read(path)
    assert_same(read, counts)
    np.testing.assert_array_equal(read.shots, counts.shots)
    np.testing.assert_array_equal(read.lost, counts.lost)
    assert identity.mid is None


def test_the_parts_follow_the_counts():
    first, second = instrument(1, ("00", "01")), instrument(2, ("01", "11"))
    kept = (np.arange(16) > 0)[:, None, None]
    short = trim_design(
        second.replace(array=second.array * kept, mid={k: part * kept for k, part in second.mid.items()})
    )
    assert short.mid["11"].shape == (15, 9, 4)
    both = pool([first, short])
    np.testing.assert_array_equal(both.mid["01"], first.mid["01"] + second.mid["01"] * kept)
    assert list(both.mid) == ["00", "01", "11"]
    with pytest.raises(InputError, match="has 0 bits in mid"):
        pool([first, second.replace(mid=None)])
    with pytest.raises(InputError, match="must add up"):
        first.replace(array=second.array)
    with pytest.raises(InputError, match="one width"):
        first.replace(mid={"0": first.mid["00"], "01": first.mid["01"]})


def test_a_leak_in_the_middle_is_a_lost_shot():
    rows = rows_of(instrument(), lambda label: label.replace("11", "12"))
    for content in [HEADER, *rows], long_form(rows):
        [read] = parse(content)
        np.testing.assert_array_equal(read.lost, instrument().mid["11"].sum(axis=2))


def test_slips_and_faults_are_named():
    rows = [HEADER, *rows_of(instrument())]
    assert "line 6: the circuit's counts add up to" in notes(parse(rows[:7] + rows[8:]))[0]
    assert "pasted twice" in "".join(notes(parse(rows + rows[1:])))
    for cell, cause in ("", "is empty, unlike others"), ("e", "is not an outcome"), ("7", "must be 1 to 5 bits"):
        with pytest.raises(InputError, match=f"line 3: .*{cause}"):
            parse([*rows[:2], [*rows[2][:3], cell, *rows[2][4:]], *rows[3:]])
    with pytest.raises(InputError, match="each row adds up to 1"):
        parse("process,prep,meas,mid,p0,p1\nm,I,I,0,0.9,0.1\nm,I,I,1,0.2,0.8\n")


def test_a_column_mid_that_numbers_the_rows_is_ignored():
    assert parse("process,prep,meas,mid,n0,n1\nX,I,I,457,9,1\nX,X,I,458,2,8\n")["X"].mid is None


def test_real_measurements_are_no_sweep(reference_data):
    for name, width in ("qubits", 1), ("pair", 2), ("reset", 1):
        data = qptwin.read(reference_data / "ibm-measurements" / f"{name}.csv")
        assert not notes(data)
        for run in data:
            assert (run.sweep, len(run.mid or ())) == (None, 2**width * (run.process != "identity"))
            assert set(run.shots.flat) == {8192}


def test_a_readout_calibration_is_no_stray_part_of_an_instrument():
    basis = [["identity", prep, "I", "", 500 + 400 * sign, 500 - 400 * sign] for prep, sign in (("I", 1), ("X", -1))]
    rows = rows_of(instrument(labels="01", qubits=1))
    assert notes(parse([[*HEADER[:4], "n0", "n1"], *basis, *rows])) == []
