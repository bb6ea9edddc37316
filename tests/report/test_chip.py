"""The map of a chip."""

import re
from dataclasses import replace

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeSherbrooke

import qptwin
from qptwin.analysis.summary import gates_of
from qptwin.report import page
from qptwin.report.chip import layers_of
from qptwin.report.layout import positions


def test_a_heavy_hex_chip_is_drawn_as_its_maker_does_even_with_dead_couplers():
    device = FakeSherbrooke()
    found = positions(range(127), list(device.coupling_map)[::3] + list(device.coupling_map)[1::3])
    assert (found + 1).tolist() == device.configuration().coords


@pytest.mark.parametrize("couplers", [list(FakeGuadalupeV2().coupling_map), [(0, 1), (0, 2), (0, 3), (8, 9)], []])
def test_no_two_qubits_overlap_and_couplers_are_short(couplers):
    points = positions(range(16), couplers)
    lengths = np.linalg.norm(points[:, None] - points, axis=2)
    assert (lengths + np.eye(16)).min() > 0.7
    assert all(lengths[pair] < 1.3 for pair in map(tuple, couplers))


def test_the_map_marks_only_significant_differences_and_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "GATES_IN_DETAIL", 0)
    name, device = "</title><b>", qptwin.Device(readout_10=0.03)
    gates = {(k,): "X120" if k == 3 else "X90" for k in range(8)}
    runs = [
        counts.replace(physical_qubits=group, together=True)
        for group, gate in gates.items()
        for counts in qptwin.simulate(gate, device, process=name, seed=group[0])
    ]
    runs[-2:] = [run.replace(array=np.full(run.array.shape, 500)) for run in runs[-2:]]
    qptwin.write_report(tmp_path / "chip.html", qptwin.fit(qptwin.Dataset(runs), target="X90"))
    text = (tmp_path / "chip.html").read_text(encoding="utf-8")
    marks = {
        int(qubit): mark for qubit, mark in re.findall(r"<title>[^<]*qubit (\d)[^<]*</title>(.*?)</a>", text, re.S)
    }
    signs = {qubit: sign[1] for qubit, mark in marks.items() if (sign := re.search('class="sign (\\w+)"', mark))}
    assert (sorted(marks), signs) == (list(range(8)), {3: "worse", 7: "failed"})
    brightness = {qubit: sum(bytes.fromhex(re.search('fill="#(\\w+)"', mark)[1])) for qubit, mark in marks.items()}
    assert min(brightness, key=brightness.get) == 3
    assert name not in text
    assert text.index("<svg") < text.index('id="summary"')


def test_a_fidelity_above_one_does_not_mark_a_gate_as_better():
    data = qptwin.simulate("X90", qptwin.Device(depolarizing=0.02))
    results = [
        qptwin.fit(data["X90"].replace(physical_qubits=[k]), identity=data["identity"].replace(physical_qubits=[k]))
        for k in range(5)
    ]
    values = [0.998, 0.998, 0.998, 1.02, 0.976]
    results = [
        replace(r, process_fidelity=qptwin.Estimate(min(v, 1), v, 0.005, 0, 1))
        for r, v in zip(results, values, strict=True)
    ]
    [layer] = layers_of(gates_of(results))
    assert [spot.verdict for spot in layer.spots] == ["", "", "", "", "worse"]
