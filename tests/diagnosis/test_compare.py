"""What changed between two files, or between the runs of one."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import random_devices as devices
from lindblad import Causes, random_qubits, runs_of

import qptwin
from qptwin import Dataset, InputError

MONDAY = Causes(devices.CZ, np.zeros((4, 4)), np.array([0.002, 0.003]), np.array([0.002, 0.002]))
TUESDAY = replace(MONDAY, error=np.diag([0, 0, 0, -np.radians(6)]), relaxation=np.array([0.02, 0.003]))


def day(rng, causes, shots=10**5, depths=(1,), **labels):
    """Its runs, with SPAM errors of its own."""
    runs = runs_of(causes.channel, random_qubits(rng, 2), rng, shots, depths)
    return [each.replace(process=each.process.replace("gate", "CZ"), **labels) for each in runs]


def test_the_command_names_what_moved_and_nothing_else(rng, run):
    for name, causes in ("mon", MONDAY), ("tue", TUESDAY):
        qptwin.write(f"{name}.csv", Dataset(day(rng, causes)))
    printed = json.loads(run("compare", "mon.csv", "tue.csv", "--json").out)
    moved = {each["name"]: each for each in printed["changes"] if each["significant"]}
    assert set(moved) == {
        "conditional phase",
        "coherent error",
        "relaxation",
        "relaxation of qubit 0",
        "process fidelity",
    }
    for name, size in ("conditional phase", 6), ("relaxation of qubit 0", 0.0089):
        assert moved[name]["after"] - moved[name]["before"] == pytest.approx(size, abs=4 * moved[name]["stderr"])
    assert (printed["format"], len(printed["results"])) == (1, 4)
    text = run("compare", "mon.csv", "tue.csv").out
    assert text.startswith("CZ: 5 figures changed beyond noise.")
    run("fit", "mon.csv", "--save", "monday")
    run("fit", "tue.csv", "--save", "tue.qpt")
    assert [run("compare", "monday", other).out for other in ("tue.qpt", "tue.csv")] == [text, text]
    assert "--repeated can change nothing" in run("compare", "monday", "tue.qpt", "--repeated").err


def test_three_degrees_are_found(rng):
    turned = replace(MONDAY, error=np.diag([0, 0, 0, np.radians(3)]))
    days = (Dataset(day(rng, causes, 10**4, (1, 3))) for causes in (MONDAY, turned))
    first = qptwin.compare(*days, repeated=True)[0]
    assert (first.name, first.significant) == ("conditional phase", True)
    assert first.after - first.before == pytest.approx(-3, abs=4 * first.stderr)


def test_a_change_of_the_spam_alone_raises_no_alarm_at_any_shots(rng):
    for _ in range(3):
        changes = qptwin.compare(*(Dataset(day(rng, MONDAY, 10**8)) for _ in range(2)))
        assert [str(each) for each in changes if each.significant] == []


def test_a_chips_gates_are_matched_by_their_qubits(rng, run):
    for name, gates in (
        ("a", {(0, 1): MONDAY, (2, 3): MONDAY}),
        ("b", {(4, 5): MONDAY, (2, 3): TUESDAY, (0, 1): MONDAY}),
    ):
        qptwin.write(
            f"{name}.csv", Dataset(r for pair, each in gates.items() for r in day(rng, each, physical_qubits=pair))
        )
    assert {each.physical_qubits for each in qptwin.compare("a.csv", "b.csv") if each.significant} == {(2, 3)}
    text = run("compare", "a.csv", "b.csv").out
    assert "CZ, qubits 0 1: nothing changed" in text and "no result for them: b.csv: CZ, qubits 4 5." in text


def test_what_cannot_be_compared_is_refused(run):
    cz = qptwin.simulate("CZ")
    for other, words in (
        (qptwin.simulate("CNOT"), "different targets"),
        (qptwin.simulate("CZ", process="mine"), "need a target"),
        (Dataset([cz["CZ"]]), "not corrected alike"),
        (Dataset([cz["identity"], *(cz["CZ"].replace(process=name) for name in ("CX", "CY"))]), "No gate is on both"),
    ):
        with pytest.raises(InputError, match=words):
            qptwin.compare(cz, other)
    assert "none.csv: cannot read" in run("compare", "none.csv", "none.csv").err


def test_fit_says_when_the_runs_that_it_adds_up_disagree(rng, run):
    for name, causes in ("moved", TUESDAY), ("steady", MONDAY):
        qptwin.write(f"{name}.csv", Dataset(day(rng, MONDAY, run="mon") + day(rng, causes, run="tue")))
    run("fit", "moved.csv", "--report", "moved.html")
    with open("moved.html", encoding="utf-8") as page:  # noqa: PTH123
        texts = run("fit", "moved.csv").err, run("fit", "moved.csv", "--diagnose").out, page.read()
    for text in (" ".join(each.split()) for each in texts):
        assert "The runs disagree" in text and "conditional phase from" in text and "relaxation of qubit 0 from" in text
    assert "disagree" not in run("fit", "steady.csv").err + run("fit", "steady.csv", "--diagnose").out


def test_many_runs_are_compared_in_groups():
    runs = [
        counts.replace(run=str(k))
        for k in range(12)
        for counts in qptwin.simulate("X93" if k > 8 else "X90", process="gate", seed=k)
    ]
    results = [each for each in qptwin.fit(Dataset(runs), target="X90") if each.method == "em"]
    assert 'to runs "9"–"11": amplitude from' in qptwin.diagnose(results).disagreement


def test_noise_that_passes_for_decay_raises_no_alarm():
    gate = qptwin.Channel(np.diag([1, 1, 0.98, 0.98])) @ qptwin.Channel.from_gate("X90")
    days = [
        qptwin.simulate(gate, qptwin.Device(readout_10=0.03), shots=10**5, process="X90", seed=k) for k in range(21)
    ]
    assert sum(any(each.significant for each in qptwin.compare(*pair)) for pair in pairwise(days)) <= 1
