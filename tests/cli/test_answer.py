"""What `qptwin fit` says first, and its help."""

import re

import pytest

import qptwin
from qptwin import Device
from qptwin.cli.sections import SECTIONS

NOISY = Device(depolarizing=0.04)


def opening(run, data, *options):
    qptwin.write("a.csv", data)
    return run("fit", "a.csv", *options).out.splitlines()


def quoted(estimate):
    return f"{estimate}, 95 % interval {estimate.interval}"


@pytest.mark.parametrize(
    ("made", "options", "words"),
    [
        ({}, {}, "EM-QPT (split). SPAM errors are removed"),
        ({}, {"correction": "paper"}, "EM-QPT (paper). This correction overstates"),
        ({}, {"free_phases": True}, "followed by the best Z rotation"),
        ({"identity": False}, {}, "standard QPT. There is no identity run or twin"),
        ({"repeats": [1, 4, 17]}, {"repeated": True}, "repeated gates, up to depth 17"),
    ],
)
def test_the_first_line_is_the_number_to_quote(run, made, options, words):
    data = qptwin.simulate("X90", NOISY, **made)
    flags = [f"--{name.replace('_', '-')}" + f"={value}" * (value is not True) for name, value in options.items()]
    first, *rest = opening(run, data, *flags)
    best = qptwin.fit(data, **options)[-1]
    assert first == f"X90: process fidelity {quoted(best.process_fidelity)}"
    assert words in "".join(rest)
    assert best.aligned_fidelity is None or quoted(best.aligned_fidelity) in "".join(rest)
    assert ("See the warning" in rest[-1]) == bool(best.warnings)


def test_loss_stands_beside_the_fidelity_of_the_shots_that_stayed(run):
    data = qptwin.simulate("X90", Device(leakage=0.05))
    lines, result = opening(run, data), qptwin.fit(data)[-1]
    assert lines[0].endswith(f"of the shots that stayed {quoted(result.process_fidelity)}")
    assert lines[2].endswith(
        f"{result.fidelity_with_loss}, average gate fidelity {result.average_gate_fidelity_with_loss}"
    )
    assert lines[3] == f"  Leakage: {result.leakage} (to |2⟩)"


def test_what_is_not_to_be_quoted_says_so(run):
    gate = qptwin.simulate("X90", Device(depolarizing=0.01))["X90"]
    worse = qptwin.simulate(None, Device(depolarizing=0.15))["identity"]
    assert opening(run, [gate, worse])[0].startswith("X90: no result: EM-QPT (split) gives the process fidelity 1.1")
    assert opening(run, gate.replace(process="mine"))[0] == "mine: no fidelity, since there is no target"
    assert opening(run, qptwin.simulate("X90", NOISY, shots=None))[0].endswith("1.0000, with no error bar")
    runs = list(qptwin.simulate("X90", NOISY, runs=3))
    runs[2] = runs[3].replace(process="identity")
    assert "mean of 2 of 3 runs" in opening(run, runs)[1]
    assert "The correction failed, so SPAM errors count" in opening(run, runs[2:4])[1]


def test_many_gates_lead_with_the_column_to_quote(run):
    names = "X90", "Y90", "H", "T"
    data = qptwin.Dataset([*(qptwin.simulate(name, NOISY)[name] for name in names), *qptwin.simulate(None, NOISY)])
    title, header, _, *rows, note, _ = opening(run, data)
    assert note == "SPAM errors are removed."
    assert title == "Process fidelity of 4 gates, by EM-QPT (split)"
    assert re.match("process +process fidelity +95 % interval", header)
    best = [result.process_fidelity for result in qptwin.fit(data) if result.method == "em"]
    assert [re.split("  +", row)[:3] for row in rows] == [
        [name, str(each), each.interval] for name, each in zip(names, best, strict=True)
    ]


@pytest.mark.parametrize("command", SECTIONS)
def test_help_groups_every_option(run, command):
    shown = run(command, "--help").out
    assert re.findall(r"^(\w.*):$", shown, re.M) == ["Arguments", *SECTIONS[command], "Other"]
    assert re.findall(r"--[\w-]+", shown.split("Other:")[1]) == ["--help"]


def test_the_help_of_fit_takes_two_screens_at_most(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = run("fit", "--help").out.splitlines()
    assert len(lines) <= 60 and max(map(len, lines)) <= 80


def test_a_narrow_terminal_keeps_each_number_on_one_line(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    data = qptwin.simulate("X90", NOISY)
    qptwin.write("a.csv", [counts.replace(physical_qubits=[100 + k]) for k in range(4) for counts in data])
    lines = re.sub(r"\x1b\[[\d;]*m", "", run("fit", "a.csv").out).splitlines()
    assert max(map(len, lines)) <= 80
    assert sum(bool(re.match(r"X90, qubit \d+ +\S+ ± \S+ +\S+ to \S+ ", line)) for line in lines) == 4


def test_measurements_are_not_called_gates_and_show_only_ranges_that_have_a_width(run):
    warm = qptwin.Device(thermal=0.02, readout_10=0.03, t1=40)
    data = qptwin.simulate("measure", warm)
    qnd = qptwin.fit(data)[-1].qnd_fidelity
    lines = opening(run, data)
    assert f"  QND fidelity: {qnd}" in lines and "SPAM errors on the measurement" in lines[-2]
    assert not re.search(r"(\d\.\d+) to \1\b", run("fit", "a.csv", "--diagnose", "--details").out)

    chip = [counts.replace(physical_qubits=[k]) for k in range(4) for counts in data]
    title, header, _, row, *_ = opening(run, chip)
    cells = dict(zip(re.split("  +", header), re.split("  +", row), strict=True))
    low, high = qptwin.fit("a.csv")[1].measurement.assignment_range
    assert "of 4 measurements" in title and cells["its systematic range"] == f"{low:.4f} to {high:.4f}"
    assert "of 5 processes" in opening(run, [*chip, qptwin.simulate("X90")["X90"].replace(physical_qubits=[0])])[0]


@pytest.mark.parametrize("command", ["fit", "state"])
def test_every_file_that_was_written_is_named(run, command):
    qptwin.write("a.csv", qptwin.simulate("X90") if command == "fit" else qptwin.simulate_state("+"))
    assert run(command, "a.csv", "--save", "a.qpt").err == "Wrote a.qpt.\n"
    assert run(command, "a.csv", "--save", "a.qpt", "--csv", "t.csv", "--json").err == "Wrote a.qpt, t.csv.\n"


@pytest.mark.parametrize(("qubits", "is_said"), [(None, False), ([0, 1], False), ([1, 0], True), ([1, 2], True)])
def test_a_gates_own_qubit_numbers_are_told_from_the_chips(run, qubits, is_said):
    qptwin.write("a.csv", [counts.replace(physical_qubits=qubits) for counts in qptwin.simulate("CZ", NOISY)])
    for outcome in run("fit", "a.csv", "--diagnose"), run("compare", "a.csv", "a.csv"):
        assert ("not the chip's qubit 0" in " ".join(outcome.out.split())) == is_said
