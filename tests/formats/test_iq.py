"""IQ points, from arrays, tables and Qiskit's records."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import noisy_gate, probabilities, probes, turn
from planted_iq import Resonator, calibration, read_out, tomography
from sheets import book, notes, parse, text

import qptwin
from qptwin import Design, InputError
from qptwin.formats.qiskit.bases import NAMED

ONE = Design.default(1)


def resonators(rng, qubits, **options):
    return [Resonator.random(rng, **options) for _ in range(qubits)]


def rows_of(name, points, design):
    """[process, shot, prep, meas, I, Q, …] for each shot."""
    return [
        [name, shot, design.preps[p], design.meas[m], *points[p, m, shot].view(float).tolist()]
        for p, m, shot in np.ndindex(points.shape[:3])
    ]


def assert_near(estimate, truth):
    assert abs(estimate.unclipped - truth) < 3.5 * estimate.stderr


@pytest.mark.parametrize(("qubits", "shots", "with_calibration"), [(1, 20_000, False), (2, 1500, True)])
def test_single_shots_give_the_planted_fidelity(rng, qubits, shots, with_calibration):
    (unitary, kraus, truth), readout = noisy_gate(rng, qubits), resonators(rng, qubits)
    points = {name: tomography(rng, readout, k, shots) for name, k in (("g", kraus), ("identity", [np.eye(2**qubits)]))}
    data = qptwin.from_iq(points | ({"calibration": calibration(rng, readout, 2, 2000)} if with_calibration else {}))
    assert (data.processes, notes(data)) == (("g", "identity"), [])
    standard, corrected = qptwin.fit(data, target=unitary)
    assert_near(corrected.process_fidelity, truth)
    assert standard.process_fidelity.value < truth - 0.03


@given(st.integers(0, 999), st.sampled_from([2, 3]))
def test_clouds_far_apart_give_the_very_levels(seed, count):
    rng = np.random.default_rng(seed)
    readout, levels = resonators(rng, 2, separation=60, decay=1e-9), rng.integers(count, size=(1, 9, 40, 2))
    known = read_out(rng, readout, np.broadcast_to(np.arange(count)[:, None, None], (count, 50, 2)))
    counts = qptwin.from_iq({"calibration": known, "psi": read_out(rng, readout, levels)})["psi"]
    expected = [(levels == bits).all(axis=3).sum(axis=2) for bits in np.ndindex(2, 2)]
    np.testing.assert_array_equal(counts.array, np.stack(expected, axis=2))
    assert counts.design == Design.of_state(2)
    if count == 3:
        np.testing.assert_array_equal(counts.leaks["21"], (levels == (2, 1)).all(axis=3).sum(axis=2))
    assert counts.leaked == pytest.approx((levels == 2).any(axis=3).mean())


def test_each_qubit_of_a_wide_state_gets_its_own_calibration(rng):
    readout, design = resonators(rng, 6), Design.of_state(["ZZZZZZ"])
    points = {
        "calibration": calibration(rng, readout, 2, 300),
        "psi": read_out(rng, readout, np.ones((1, 1, 99, 6), int)),
    }
    data = qptwin.from_iq(points, design=design)
    assert data["psi"].array.argmax() == 63
    for run, clouds in zip(data.runs("identity"), data.clouds, strict=True):
        assert clouds.name == f"qubit {run.physical_qubits[0]}"
        np.testing.assert_allclose(run.frequencies[:, 0], clouds.assignment)


def test_a_third_cloud_is_lost_shots_or_else_a_warning(rng):
    readout = resonators(rng, 1, separation=12, decay=0.01)
    points = {"I": tomography(rng, readout, [np.eye(2)], 5000, 0.06), "calibration": calibration(rng, readout, 3, 999)}
    assert qptwin.from_iq(points)["I"].leaked == pytest.approx(0.06, abs=0.004)
    [note] = notes(qptwin.from_iq(points | {"calibration": points["calibration"][:2]}))
    assert "off the line" in note


def test_tables_arrays_and_files_agree(rng, run):
    readout, design = resonators(rng, 2), Design.of_state(2)
    known, psi = calibration(rng, readout, 3, 60), read_out(rng, readout, rng.integers(2, size=(1, 9, 30, 2)))
    expected = qptwin.from_iq({"calibration": known, "psi": psi})
    assert expected["identity"].design.preps == ("I I", "X180 X180")
    rows = [["process", "shot", "prep", "meas", "I0 (V)", "Q0 (V)", "I1 (V)", "Q1 (V)"], *rows_of("psi", psi, design)]
    rows += [["calibration", k, 11 * n, "ZZ", *known[n, k].view(float)] for n, k in np.ndindex(3, 60) if n]
    rows += [["calibration", k, "g g", "ZZ", *known[0, k].view(float)] for k in range(60)]
    padded = np.pad(psi, ((0, 0), (0, 0), (0, 5), (0, 0)), constant_values=np.nan)
    np.savez("points.npz", calibration=np.stack([known.real, known.imag], axis=3), psi=padded)
    assert run("convert", "points.npz", "--from", "iq", "--out", "c.csv", "--plot", "clouds.png").status == 0
    assert "convert --from iq" in run("fit", "points.npz").err
    for data in parse(rows), parse(text(rows, delimiter=";").replace(".", ",")), qptwin.read("c.csv"):
        assert all("are read as 2" in note for note in notes(data))
        for name in expected.processes:
            ours, theirs = (
                {*zip(c.design.meas, map(str, c.array[0]), strict=True)} for c in (data[name], expected[name])
            )
            assert (ours, data[name].leaked) == (theirs, pytest.approx(expected[name].leaked))
    figure = qptwin.plot_clouds(expected)
    assert [axes.get_title().split("\n")[0] for axes in figure.axes] == ["qubit 0", "qubit 1"]
    figure.draw_without_rendering()
    assert all(axes.title.get_window_extent().y1 <= figure.bbox.y1 for axes in figure.axes)


@pytest.mark.parametrize("form", ["same clouds", "own clouds", "outcomes", "table"])
def test_mid_circuit_points_become_mid(rng, form):
    final, own = (resonators(rng, 1, separation=40, decay=1e-9) for _ in range(2))
    first, last = rng.integers(2, size=(2, 4, 3, 20, 1))
    known = np.broadcast_to(np.arange(2)[:, None, None], (2, 50, 1))
    points = {"calibration": read_out(rng, final, known), "measure": read_out(rng, final, last)}
    mid = first if form == "outcomes" else read_out(rng, own if form == "own clouds" else final, first)
    points["measure.mid"] = mid
    if form == "own clouds":
        with pytest.raises(InputError, match="do not lie on the clouds"):
            qptwin.from_iq(points)
        points["calibration.mid"] = read_out(rng, own, known)
    rows = [["process", "shot", "prep", "meas", "I", "Q", "mid_I", "mid_Q"]]
    rows += rows_of("measure", np.concatenate([points["measure"], mid], axis=3), ONE)
    rows += [["calibration", k, n, "I", *points["calibration"][n, k].view(float), "", ""] for n, k in np.ndindex(2, 50)]
    counts = (parse(rows) if form == "table" else qptwin.from_iq(points))["measure"]
    for m, n in np.ndindex(2, 2):
        np.testing.assert_array_equal(counts.mid[str(m)][..., n], ((first == m) & (last == n)).sum(axis=(2, 3)))


@pytest.mark.parametrize("repeats", [1, 30])
def test_averages_give_the_planted_fidelity_and_no_error_bars(rng, repeats):
    unitary, kraus, truth = noisy_gate(rng, 1)
    rows = [["process", "row", "prep", "meas", "I", "Q"]]
    for name, operators in ("identity", [np.eye(2)]), ("g", kraus):
        excited = probabilities(operators, *probes(ONE, spam=0.04))[..., 1, None, None]
        points = (3 - 1j) + (-0.7 + 2j) * (excited + 1e-4 * rng.normal(size=(4, 3, repeats, 1)))
        rows += rows_of(name, points, ONE)
    data = parse(book({"a": rows}) if repeats == 1 else rows)
    result = qptwin.fit(data, target=unitary)[-1]
    assert result.process_fidelity.value == pytest.approx(truth, abs=5e-4)
    assert result.process_fidelity.stderr is None
    assert "hides the readout error" in "".join(result.warnings)
    with pytest.raises(InputError, match="have no scale"):
        parse([row for row in rows if row[0] != "identity"])


def records_of(rng, readout, kraus, shots):
    """As qiskit-experiments has them, with the qubits in the classical bits from the last down."""
    qubits = len(readout)
    design = Design.product(NAMED["four-state"], ["I", "mY90", "X90"], qubits)
    table, records = probabilities(kraus, *probes(design)), []
    for p, m in np.ndindex(table.shape[:2]):
        levels = rng.choice(2**qubits, (shots, 1), p=table[p, m]) >> np.arange(qubits)[::-1] & 1
        points = read_out(rng, readout, levels)[:, ::-1]
        p_idx, m_idx = (list(map(int, np.unravel_index(k, [n] * qubits))) for k, n in ((p, 4), (m, 3)))
        metadata = {"p_idx": p_idx, "m_idx": m_idx, "clbits": list(range(qubits))[::-1], "cond_clbits": None}
        records.append({"memory": np.stack([points.real, points.imag], axis=2).tolist(), "metadata": metadata})
    return records


@pytest.mark.parametrize(("seed", "qubits"), [(0, 1), (1, 1), (2, 1), (3, 2)])
def test_records_without_a_calibration_find_the_ground_state(seed, qubits):
    rng = np.random.default_rng(seed)
    unitary, readout = noisy_gate(rng, qubits)[0], resonators(rng, qubits, separation=15, decay=1e-9)
    counts = qptwin.from_qiskit_records(records_of(rng, readout, [unitary], 200))
    assert_near(qptwin.fit(counts, target=unitary).process_fidelity, 1)
    assert "for which the process is physical" in counts.notes[-1]


def test_records_are_read_with_the_boundary_of_their_identity(rng, run, tmp_path):
    readout = resonators(rng, 1, separation=3)
    records = {"identity": records_of(rng, readout, [np.eye(2)], 400)}
    records["X90"] = records_of(rng, readout, [turn("X", 90)], 400)
    for name, each in records.items():
        (tmp_path / name).write_text(json.dumps(each))
    run("convert", *records, "--from", "qiskit", "--process", "identity", "--process", "X90", "--out", "c.csv")
    np.testing.assert_array_equal(qptwin.read("c.csv")["X90"].array, qptwin.from_iq(records)["X90"].array)
    assert_near(qptwin.fit("c.csv")[-1].process_fidelity, 1)
    erasing = [np.outer(np.eye(2)[k], np.eye(2)[k]) for k in range(2)]
    with pytest.raises(InputError, match="nothing shows which signal is the level 0"):
        qptwin.from_qiskit_records(records_of(rng, readout, erasing, 400))


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ({"identity": np.ones((100, 4, 3), complex)}, "Transpose the array"),
        ({"identity": np.ones((4, 3, 100))}, "last axis for I and Q"),
        ({"identity": np.ones((4, 3, 100), complex)}, "give the same signal"),
        ({"identity": np.full((4, 3), np.inf + 0j)}, "finite numbers"),
        ({"calibration": np.ones((100, 2), complex)}, "two or three levels"),
        ({"g.mid": np.ones((4, 3, 9), int)}, "no final points"),
        ({"identity": np.arange(288).reshape(16, 9, 1, 2) + 0j}, "need single shots"),
    ],
)
def test_bad_arrays_are_refused(points, cause):
    with pytest.raises(InputError, match=cause):
        qptwin.from_iq(points)


def test_an_hdf5_file_is_called_that(run, tmp_path):
    (tmp_path / "run.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(600))
    for arguments in ["fit", "run.h5"], ["convert", "run.h5", "--from", "iq", "--out", "c.csv"]:
        assert "run.h5: this is an HDF5 file" in run(*arguments).err
