"""From a design and from files, through the command, to stored results and the report."""

import csv
import json
import re
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
from planted import turn
from planted_sets import planted_set, random_circuits
from random_sets import PULSES

import qptwin
from qptwin.formats.pygsti.gate_set import read_gate_set

X, Y = PULSES
HEADER = "## Columns = 0 count, 1 count\n"


def test_the_standard_labels_mean_what_they_do_in_pygsti(tmp_path):
    from pygsti.tools.internalgates import standard_gatename_unitaries

    for name, unitary in standard_gatename_unitaries().items():
        if callable(unitary):
            angles = [0.3, 0.7, 1.1][: 3 if name == "Gu3" else 1]
            name, unitary = ";".join([name, *map(str, angles)]), unitary(angles)
        channel = qptwin.to_channel(unitary)
        label, expected = f"{name}:1:0", channel.reverse_qubits()
        if channel.qubits == 1:
            label, expected = f"{name}:1", qptwin.to_channel(np.kron(np.eye(2), unitary))
        (tmp_path / "set.txt").write_text(f"{label}@(0,1) 00:5 01:5\n")
        [gate] = read_gate_set(tmp_path / "set.txt", {}).gates
        assert np.allclose(gate.target, expected.ptm), name


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "Gx 5 5\nGfoo 5 5", 'line 3: say which gate "Gfoo" is'),
        (HEADER + "Gx 5 5\n(Gx 5 5", "line 3: .* a bracket is not closed"),
        (HEADER + "(Gx)^100001 5 5", "line 2: .* past the limit of 100,000 gates"),
        (HEADER + "GxIz 5 5", "line 2: the circuit needs columns like"),
        (HEADER + "Gx 0.5 0.5", "line 2: these are probabilities"),
        (HEADER + "rho1Gx 5 5", "line 2: a gate set has one preparation"),
        (HEADER + "Gcnot 5 5", "line 2: .* acts on 1 qubit, but its target on 2"),
        (HEADER + "{} 5 5", "0 gates to fit"),
        (HEADER + "Gx:0 5 5\nGx:1 5 5", "line 3: .* the circuits name 2"),
        ("Gx 0:5 3:5", 'line 1: the outcome "3" is not bits'),
        ("Gx:0@(0,1,2) 000:5", "one or two qubits, not 3"),
        ("[Gx:0Gy:0]@(0,1) 00:5", "line 1: .* names a qubit twice"),
        ("circuit,n00,n01,n10,n11\nGx:0@(0,1),1,2,3,4", "line 2: .* must stand in quotes"),
        ("circuit,n0,n1\nGx,5,-5", 'line 2: the count "-5": is negative'),
        ("circuit,outcome,count\nGy,0,\nGy,1,\nGx,0,\nGx,1,5", "line 4: .* is empty. Write 0"),
        ("circuit,qubits,n0,n1\nGx,3,5,5\nGx,4,5,5", "line 3: .* two data sets"),
        ("process,prep,meas,n0,n1\nX90,I,I,5,5", "line 1: .* qptwin fit"),
    ],
)
def test_bad_input_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / "set.txt").write_text(text + "\n")
    with pytest.raises(qptwin.InputError, match=f"set.txt.*{cause}"):
        qptwin.gst(tmp_path / "set.txt")


def test_all_forms_of_a_file_are_the_same_counts(tmp_path):
    long_form = "".join(f"Gx:0^2@(0,1)\t{k:02b}\t{k + 1}\n" for k in range(4))
    forms = [
        ('circuit,n00,n01,n10,n11\n"Gx:0Gx:0@(0,1)",1,2,3,4\n{},9,1,0,0', "big"),
        ("Lab 4\nCircuit;n00;n01;n10;n11\n{};4;0;1;0\n(Gx:0)^2@(0,1);1;3;2;4\n{};5;0;0;0\nGx:0;;;;", "little"),
        ("circuit\toutcome\tcount\n{}\t00\t9\n{}\t01\t1\n" + long_form, "big"),
        ("circuit\toutcome\tcount\n\tbits\tshots\n{}\t0\t9\n{}\t1.0\t1\n" + long_form + "Total\t\t20", "big"),
        ("rho0Mdefault@(0,1) 00:9 01:1\nGx:0Gx:0@(1,0) 00:1 10:2 01:3 11:4", "big"),
    ]  # fmt: skip
    for text, order in forms:
        (tmp_path / "set.csv").write_text(text + "\n")
        data = read_gate_set(tmp_path / "set.csv", {}, bit_order=order)
        assert (data.lengths, data.counts.tolist()) == ((0, 2), [[9, 1, 0, 0], [1, 2, 3, 4]])


def test_own_labels_and_wrong_ones(rng, run):
    unitaries = {"Ga": turn("X", 90), "Gb": turn("Y", 60)}
    truth = planted_set(rng, unitaries)
    truth.write("set.txt", random_circuits(rng, unitaries, 200, 20), 10**6)
    printed = json.loads(run("gst", "set.txt", "--gate", "Ga=X90", "--gate", "Gb=Y60", "--json").out)
    for entry in printed["results"]:
        assert entry["aligned_fidelity"]["value"] == pytest.approx(truth.fidelities(entry["process"])[0], abs=1e-5)
    assert "Check what each label means" in run("gst", "set.txt", "--gate=Ga=X90", "--gate=Gb=Z60").err
    assert run("gst", "set.txt", "--gate=Ga=X90", "--gate=Gb=X180").status == 2
    assert "no circuit has the gate" in run("gst", "set.txt", "--gate=Ga=X90", "--gate=Gb=Y60", "--gate=Gc=H").err
    assert "must be like" in run("gst", "set.txt", "--gate", "Ga").err


def test_a_simulated_design_is_diagnosed_stored_reported_and_exported(run):
    simulated = run("simulate", "X90,Y90,I", "--gate-set", 32, "--over-rotation", 0.01, "--t1", 40, "--out", "set.csv")
    shown = run("gst", "set.csv", "--save", "set.qpt", "--report", "set.html", "--csv", "table.csv")
    gates, stored = qptwin.gst("set.csv"), qptwin.GateSet(qptwin.load_results("set.qpt"))
    assert [result.to_dict() for result in stored] == [result.to_dict() for result in gates]
    assert (stored.to_dict(), stored.predict(X * 70)) == (gates.to_dict(), gates.predict(X * 70))
    for result in stored:
        truth, found = simulated.out.split(f"{result.process}: true process fidelity ")[1][:9], result.process_fidelity
        assert abs(found.value - float(truth)) < 4 * found.stderr
        assert f"{result.process}: process fidelity {found}" in shown.out.replace("[] (idle)", "[]")
    for text in shown.out, Path("set.html").read_text(encoding="utf-8"):
        assert gates.axes[0].angle.text("°") in text
        assert gates.benchmark.decay.text() in text
    amplitude, relaxation = (
        qptwin.diagnose(stored[X]).corrections["amplitude"],
        qptwin.diagnose(stored["[]"]).budget.relaxation,
    )
    assert abs(amplitude.value + 0.99) < 4 * amplitude.stderr < 0.1
    assert abs(relaxation.value - 0.04 / 40 / 2) < 4 * relaxation.stderr < 5e-4
    assert run("export", "set.qpt", "--to", "stim").out.count("PAULI_CHANNEL_1") == 3
    assert not any(change.significant for change in qptwin.compare(gates, "set.qpt"))


def test_the_written_circuits_play_what_their_rows_say(run):
    from qiskit import qasm3
    from qiskit.quantum_info import Statevector

    advice = run("circuits", "X90,Y60", "--gate-set", 4, "--out", "lab").out
    assert "qptwin gst lab/counts.csv --gate=Gg2:0=Y60" in advice
    listed, blank = (
        list(csv.DictReader(Path("lab", name).read_text().splitlines())) for name in ("pulses.csv", "counts.csv")
    )
    assert [row["circuit"] for row in blank] == [row["circuit"] for row in listed]
    qptwin.GateSetDesign("X90,Y60", 4).simulate("ideal.csv", shots=10**12)
    expected = {
        row["circuit"]: int(row["n1"]) / 1e12 for row in csv.DictReader(Path("ideal.csv").read_text().splitlines())
    }
    for row in listed[:8]:
        circuit = qasm3.loads(Path("lab", row["file"]).read_text()).remove_final_measurements(inplace=False)
        assert Statevector(circuit).probabilities()[1] == pytest.approx(expected[row["circuit"]], abs=1e-5)


def test_a_simulated_leak_is_found_again(run):
    device = "--leakage", 0.004, "--t1", 30, "--over-rotation", 0.01, "--readout-10", 0.03
    printed = run("simulate", "X90,Y90,I", "--gate-set", 32, *device, "--out", "set.csv").out
    truths = re.findall(r"(\S+): true process fidelity (\S+) of the shots that stay, leakage (\S+)\.", printed)
    gates = qptwin.gst("set.csv")
    assert [float(leakage) for *_, leakage in truths] == pytest.approx([0.002] * 3, rel=0.01)
    for label, fidelity, leakage in truths:
        for found, truth in (gates[label].process_fidelity, fidelity), (gates[label].leakage, leakage):
            assert abs(found.value - float(truth)) < 3.5 * found.stderr < 4e-4
        assert gates[label].warnings == ()


def test_the_planned_shots_give_the_wanted_error(run):
    planned = json.loads(
        run("plan", "X90,Y90", "--gate-set", 16, "--stderr", 1e-4, "--infidelity", 0.002, "--json").out
    )
    device = "--infidelity", 0.002, "--readout-01", 0.03, "--readout-10", 0.03
    run("simulate", "X90,Y90", "--gate-set", 16, "--shots", planned["shots"], *device, "--out", "set.csv")
    gates = qptwin.gst("set.csv")
    assert gates.circuits == planned["circuits"]
    assert max(result.process_fidelity.stderr for result in gates) == pytest.approx(1e-4, rel=0.15)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["X90,X180"], "do not determine"),
        (["X90,CZ"], "on all its one or two qubits"),
        (["X90,Y90,SX"], "twice"),
        (["X90,Y90", "--runs", 3], "--runs does not apply"),
        (["X90,Y90", "--loss-1", 0.01], "without loss_1"),
    ],
)
def test_a_design_that_cannot_work_is_refused(run, arguments, cause):
    assert cause in run("simulate", *arguments, "--gate-set", 4, "--out", "set.csv").err


@pytest.mark.parametrize("length", [64, 256, 2048, 8192])
def test_the_labels_of_the_misfit_s_lengths_stand_apart(tmp_path, length):
    qptwin.GateSetDesign("X90,Y90", length).simulate(tmp_path / "set.csv", infidelity=0.1 / length)
    figure = qptwin.plot_misfit(qptwin.gst(tmp_path / "set.csv"))
    figure.draw_without_rendering()
    for axes in figure.axes[:2]:
        boxes = [label.get_window_extent().padded(1) for label in axes.get_xticklabels()]
        assert len(boxes) > 3 and not any(a.overlaps(b) for a, b in pairwise(boxes))


def test_a_wrong_angle_between_axes_is_no_gates_certain_fault(tmp_path):
    real = {"Gxpi2:0": "X90", "Gypi2:0": "mZ2.Y90.Z2"}
    words = ["".join(word) or "{}" for length in range(7) for word in product(real, repeat=length)]
    rows = []
    for word in words:
        state = np.array([1, 0, 0, 1.0])
        for label in re.findall(r"G.pi2:0", word):
            state = np.diag([1, 0.99, 0.99, 0.99]) @ qptwin.Channel.from_gate(real[label]).ptm @ state
        ones = round(10**6 * (1 - 0.98 * state[3]) / 2)
        rows.append(f"{word},{10**6 - ones},{ones}\n")
    (tmp_path / "skew.csv").write_text("circuit,n0,n1\n" + "".join(rows), encoding="utf-8")
    gates = qptwin.gst(tmp_path / "skew.csv")
    x, y = (qptwin.diagnose(result).corrections for result in gates)
    assert x["axis_phase"].value - y["axis_phase"].value == pytest.approx(2, abs=0.02)
    assert x["axis_phase"].systematic == pytest.approx(1, abs=0.05)
    assert x["amplitude"].systematic < 0.01
    with pytest.raises(qptwin.InputError, match="use qptwin gst"):
        qptwin.read(tmp_path / "skew.csv")
