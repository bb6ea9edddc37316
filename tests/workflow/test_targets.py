"""A target for each process, and sweeps."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from planted import experiment, turn
from sheets import parse, rows_of, text

import qptwin
from qptwin import Channel, Counts, InputError

ONE = ["prep", "meas", "n0", "n1"]


def counts(name, unitary, **labels):
    table = experiment(None, [np.asarray(unitary)], shots=None)[0].array
    return Counts(np.rint(10**6 * table), process=name, **labels)


def fidelities(results):
    return [result.process_fidelity and round(result.process_fidelity.unclipped, 4) for result in results]


GATES = [counts("a", turn("X", 90)), counts("b=2", turn("Y", 30)), counts("H", turn("Z", 60)), counts("c", np.eye(2))]


def test_each_process_has_its_own_target(run):
    qptwin.write("g.csv", GATES)
    np.save("y=30.npy", turn("Y", 30))
    printed = run("fit", "g.csv", "--target", "A=X/2", "--target", "b=2=y=30.npy", "--json").out
    found = [entry["process_fidelity"] for entry in json.loads(printed)["results"]]
    assert [each and round(each["value"], 4) for each in found] == [1, 1, 0.125, None]
    for data in "g.csv", qptwin.read("g.csv"), GATES:
        assert fidelities(qptwin.fit(data, target={"H": turn("Z", 60), "c": "I"})) == [None, None, 1, 1]
        assert fidelities(qptwin.fit(data, target=["b=2=Y30", "X90"])) == [1, 1, 0.375, 0.5]
        with pytest.raises(InputError, match=r'process "d", but the processes are.*"a", "b=2"'):
            qptwin.fit(data, target="d=X90")
    assert fidelities(qptwin.fit("g.csv", target="y=30.npy"))[1] == 1
    assert "two targets" in run("fit", "g.csv", "--target", "a=X", "--target", "a=Y").err


def test_stored_batches_notice_another_target(tmp_path):
    for k in range(2):
        qptwin.write(tmp_path / f"{k}.csv", [GATES[k], counts("identity", np.eye(2))])
    files = sorted(tmp_path.glob("*.csv"))
    for gate, expected in ("X90", 1), ("I", 0.5):
        assert fidelities(qptwin.fit(files, target={"a": gate}, out=tmp_path / "out"))[0] == expected
    with pytest.raises(InputError, match='process "z"'):
        qptwin.fit(files, target={"z": "I"})


def test_the_target_of_a_gate_serves_its_powers():
    assert fidelities(qptwin.fit([GATES[0], counts("a^3", turn("X", 270))], target="a=X90")) == [1, 1]


def swept(name, title, values, unitary):
    rows = [row for value in values for row in rows_of([counts(name, unitary(value))], value)]
    size = len(unitary(values[0]))
    outcomes = [f"n{k:0{size // 2}b}" for k in range(size)]
    return [["process", title, *ONE[:2], *outcomes], *rows, *rows_of([counts("identity", np.eye(size))], "")]


@pytest.mark.parametrize(
    ("name", "title", "values", "unit", "doubted"),
    [
        ("rx", "theta", [0, 5, 90], 1, False),
        ("RX(theta)", "θ", [0.3, 1.5708], 180 / np.pi, False),
        ("rx", "angle (deg)", [1, 2], 1, False),
        ("Rx", "theta/pi", [0.5, -1], 180, False),
        ("rx", "theta_rad", [1, 9], 180 / np.pi, False),
        ("rx", "theta", [1, 2], 180 / np.pi, True),
    ],
)
def test_a_swept_rotation_is_its_own_target(name, title, values, unit, doubted):
    results = qptwin.fit(parse(swept(name, title, values, lambda value: turn("X", value * unit))))[1::2]
    assert [result.sweep for result in results] == [(title, value) for value in values]
    assert fidelities(results) == [1] * len(values)
    assert any("taken as radians" in warning for warning in results[0].warnings) == doubted


def test_a_target_with_an_open_angle():
    data = parse(swept("flux pulse", "phi", [45, 180], lambda phi: np.diag([1, 1, 1, np.exp(-1j * np.radians(phi))])))
    assert fidelities(qptwin.fit(data, target="CPHASE(-phi)")) == [1] * 4
    with pytest.raises(InputError, match="needs an angle"):
        qptwin.fit(GATES[0], target="rx")


def test_any_column_that_changes_the_gate_is_a_sweep_and_the_report_plots_it(run):
    rows = swept("X90", "knob", [1.5, 0.5, 1], lambda value: turn("X", 90 * value))
    Path("s.csv").write_text(text(rows))
    results = qptwin.fit("s.csv")
    qptwin.write("again.csv", qptwin.read("s.csv"))
    assert [result.sweep for result in qptwin.fit("again.csv")] == [result.sweep for result in results]
    values, found = qptwin.plot_sweep(results).axes[0].containers[1][0].get_data()
    assert list(values) == [0.5, 1, 1.5]
    expected = [Channel.from_unitary(turn("X", 90 * value)).process_fidelity("X90") for value in values]
    np.testing.assert_allclose(np.array(found, float), expected, atol=1e-4)
    assert "knob = 1.5" in run("fit", "s.csv").out

    Path("s.csv").write_text(text(swept("X90", "knob", [0.99, 1], lambda value: turn("X", 90 * value))))
    assert "--sweep" in run("fit", "s.csv").err
    assert len(qptwin.fit("s.csv", sweep="knob")) == 4
    assert 'no column "nob"' in run("fit", "s.csv", "--sweep", "nob").err


def test_no_text_of_a_user_is_markup_in_the_report(tmp_path):
    mark = '</title><b x="1">$^{'
    runs = [
        counts(name, unitary, run=mark + run, sweep=(mark, 1) if name != "identity" else None, notes=[mark])
        for name, unitary in ((mark, turn("X", 90)), ("identity", np.eye(2)))
        for run in "12"
    ]
    results = qptwin.fit(qptwin.Dataset(runs, source=mark), target="X90")
    qptwin.write_report(tmp_path / "r.html", results, command=mark)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert '<section id="sweeps">' in page and "not be drawn" not in page
    assert len(re.findall("&lt;/title&gt;", page)) > 8 and page.count("</title>") == 1 and "<b x" not in page
    assert "<b x" not in results[0]._repr_html_() + qptwin.diagnose(results[1], diamond=False)._repr_html_()


def test_bits_and_swapped_outcomes_are_flags_and_keywords(run):
    rows = [[*row[:3], 0, row[4], 0, row[3]] for row in rows_of([counts("X90", turn("X", 90))])]
    Path("b.csv").write_text(text([["process", *ONE[:2], "n00", "n01", "n10", "n11"], *rows]))
    assert "--bits 0" in run("fit", "b.csv").err
    assert "1.0000" in run("fit", "b.csv", "--bits", 0, "--swap-outcomes").out
    assert fidelities(qptwin.fit("b.csv", bits=[0], swap_outcomes=True)) == [1]
    swapped = GATES[0].replace(array=GATES[0].array[..., ::-1])
    assert fidelities(qptwin.fit([swapped], target="X90", swap_outcomes=True)) == [1]
