"""A fit takes at most 20 lines and a diagnosis 40, in 100 columns, with each warning once."""

import json
import re

import pytest

import qptwin
from qptwin import Device

WORN = Device(t1=30, t2=20, over_rotation=0.03, readout_10=0.04)
LEAKY = WORN.replace(leakage=0.01)
SIX = qptwin.Design.six_state(1)  # it has circuits to spare, so a slip shows
LIMIT = "--t1", "30us", "--t2", "20us", "--duration", "200ns"


def chip(qubits, device=WORN, **options):
    """Each qubit's X90 turns a degree further than the last one's."""
    return [
        counts.replace(physical_qubits=[k])
        for k in range(qubits)
        for counts in qptwin.simulate(f"X{90 + k}", device, process="X90", shots=10**6, seed=k, **options)
    ]


def with_slips(data):
    """Two rows of each gate's run are swapped, and one of its totals is odd."""

    def slipped(counts):
        array = counts.array.copy()
        array[[0, 2], 0] = array[[2, 0], 0]
        array[1, 1] //= 3
        return counts if counts.process == "identity" else counts.replace(array=array, shots=array.sum(axis=-1))

    return list(map(slipped, data))


def with_crosstalk():
    alone = qptwin.simulate("X90", WORN, shots=10**6)
    together = qptwin.simulate("X94.Z5", WORN, shots=10**6, process="X90")
    return [
        counts.replace(physical_qubits=[k], together=data is together)
        for k in range(6)
        for data in (alone, together)
        for counts in data
    ]


KINDS = {
    "one qubit": (lambda: qptwin.simulate("X90", WORN), ()),
    "two qubits, with slips": (lambda: with_slips(qptwin.simulate("CZ", LEAKY, runs=2)), ()),
    "three qubits, with every knob off": (
        lambda: qptwin.simulate("CCZ.(Z9 Z9 Z9).(CPHASE(9deg) I).(I CPHASE(9deg))", LEAKY, process="CCZ", shots=10**6),
        (),
    ),
    "repeats with leakage": (
        lambda: qptwin.simulate("X92", LEAKY, process="X90", repeats=[1, 4, 17], shots=10**6),
        ("--repeated",),
    ),
    "loss as rates": (lambda: qptwin.simulate("CZ", LEAKY, record_loss=False), ("--lossy", "--free-phases")),
    "a qutrit": (lambda: qptwin.simulate("X90", LEAKY, levels=3), ("--levels", 3)),
    "a measurement": (lambda: qptwin.simulate("I measure", WORN.replace(thermal=0.02)), ()),
    "no target, shots or identity": (lambda: qptwin.simulate("CZ", WORN, shots=None, identity=False, process="a"), ()),
    "three gates, with slips": (lambda: with_slips(chip(3, runs=2, design=SIX)), ()),
    "a chip with loss and slips": (lambda: with_slips(chip(20, LEAKY, design=SIX)), ()),
    "crosstalk": (with_crosstalk, ()),
}


def assert_fits(outcome, lines):
    """One line is kept for the names of files that are written."""
    assert outcome.status == 0, outcome.err
    assert len(outcome.screen) < lines and max(map(len, outcome.screen)) <= 100, "\n".join(outcome.screen)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_keeps_to_the_screen(run, kind):
    simulate, flags = KINDS[kind]
    qptwin.write("a.csv", simulate())
    assert_fits(run("fit", "a.csv", *flags), 20)
    diagnosed = run("fit", "a.csv", "--diagnose", *flags, *(() if "qutrit" in kind else LIMIT))
    assert_fits(diagnosed, 40)
    assert re.search("Budget: |error budget", diagnosed.out)


@pytest.mark.parametrize(("gates", "labels"), [("X90,Y90,I", ()), ("X90,Y90,I,X60", ("--gate", "Gg4:0=X60"))])
def test_a_gate_set_shows_every_gate(run, gates, labels):
    run("simulate", gates, "--gate-set", 2, "--t1", 30, "--over-rotation", 0.02, "--out", "set.csv")
    flags = "gst", "set.csv", *labels
    assert_fits(run(*flags), 20)
    assert_fits(diagnosed := run(*flags, "--diagnose"), 40)
    assert diagnosed.out.count("Budget: ") == len(gates.split(",")) and "[] (idle)" in diagnosed.out


def test_a_chip_shows_its_worst_gates_and_details_all(run):
    qptwin.write("a.csv", chip(20, LEAKY))
    title, header, _, *rows = run("fit", "a.csv").out.splitlines()
    shown = [int(match[1]) for row in rows if (match := re.match(r"X90, qubit (\d+) ", row))]
    assert title.endswith(f"the {len(shown) - 1} worst, and the best") and shown[:4] == [19, 18, 17, 16]
    assert re.split("  +", header)[:5] == ["process", "process fidelity", "with loss", "average with loss", "leakage"]
    worst = qptwin.fit("a.csv")[-1]
    figures = worst.process_fidelity, worst.fidelity_with_loss, worst.average_gate_fidelity_with_loss, worst.leakage
    assert re.split("  +", rows[0])[1:5] == list(map(str, figures))
    whole = run("fit", "a.csv", "--details")
    assert all(f"X90, qubit {k} " in whole.out for k in range(20)) and max(map(len, whole.screen)) <= 100


def test_warnings_of_one_kind_stand_once_and_none_is_lost(run):
    qptwin.write("a.csv", with_slips(chip(6, design=SIX)))
    short, whole = run("fit", "a.csv").err, run("fit", "a.csv", "--details").err
    warnings = {
        each for entry in json.loads(run("fit", "a.csv", "--json").out)["results"] for each in entry["warnings"]
    }
    assert len(warnings) > 3 and all(whole.count(warning) == 1 for warning in warnings)
    assert short.count("No one set of probes") == 1
    counted = short.count("warning: X90") + sum(map(int, re.findall(r"(\d+) more (?:like it|of other)", short)))
    assert counted == len(whole.splitlines())


def test_the_twin_of_a_changed_chip_warns_in_few_lines(run):
    steady, changed = Device(readout_10=0.02), Device(readout_10=0.05)
    runs = qptwin.simulate(None, steady, runs=120).runs()
    qptwin.Twin.train([each.replace(physical_qubits=[k % 4]) for k, each in enumerate(runs)], recipe="gaussian").save(
        "t"
    )
    qptwin.write("a.csv", chip(4, changed, runs=4))
    assert_fits(outcome := run("fit", "a.csv", "--twin", "t"), 20)
    assert "twin cannot explain" in outcome.err and "more like it" in outcome.err


def test_terms_in_the_noise_and_the_pulses_wait_behind_details(run):
    qptwin.write("a.csv", qptwin.simulate("CPHASE(176deg)", WORN, process="CZ", shots=10**5))
    short, whole = (run("fit", "a.csv", "--diagnose", *flags).out for flags in ((), ["--details"]))
    correction = qptwin.diagnose(qptwin.fit("a.csv")[-1]).corrections["conditional_phase"]
    assert re.search(f"conditional phase +{re.escape(str(correction))}", short)
    for words in "virtual Z of qubit 0", "pulses, corrected for", "SPAM of each qubit", "by method", "unitarity":
        assert words in whole and words not in short
    assert "asymmetry" in whole and max(map(len, whole.splitlines())) <= 100


def test_a_report_and_the_terminal_share_one_diagnosis(run, monkeypatch):
    from qptwin.diagnosis import runs

    figures_of, calls = runs.figures_of, []
    monkeypatch.setattr(runs, "figures_of", lambda some: calls.append(some) or figures_of(some))
    monkeypatch.setattr("qptwin.report.gate_section.embedded_png", lambda draw: "")
    qptwin.write("a.csv", qptwin.simulate("X90", WORN, runs=2))
    assert run("fit", "a.csv", "--report", "a.html").status == 0 and len(calls) == 2


@pytest.mark.parametrize(("named", "words"), [(0, "of them"), (2, "of them"), (18, "best, of 18 with a target")])
def test_what_has_no_target_is_not_among_the_worst(run, named, words):
    gate, plus = qptwin.simulate("X90")["X90"], qptwin.simulate_state("+", infidelity=0.1)["+"]
    for command, counts in ("fit", gate), ("state", plus):
        names = ["unknown"] * (20 - named) + [counts.process] * named
        qptwin.write(f"{command}.csv", [counts.replace(process=n, physical_qubits=[k]) for k, n in enumerate(names)])
        title, _, _, *rows = run(command, f"{command}.csv").out.splitlines()
        assert title.endswith(words) and rows[0].startswith(counts.process if named else "unknown")
        assert any(row.startswith("unknown") for row in rows) == ("worst" not in title)
