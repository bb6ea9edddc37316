import csv
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import qptwin
from qptwin.paper import numerics
from qptwin.paper.run import STUDIES
from qptwin.paper.study import METHODS, Options, column, select
from qptwin.report.figures import png


def rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def means(table, method, correction="paper"):
    return np.array(
        [float(r["mean_infidelity"]) for r in table if (r["method"], r["correction"]) == (method, correction)]
    )


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests of the numbers and files. Drawing takes most of a study's time, and has a test of its own."""
    for name, study in STUDIES.items():
        monkeypatch.setitem(STUDIES, name, replace(study, draw=lambda rows: Figure((1, 1))))


def test_fig2b_has_the_stated_columns_and_the_expected_values(run, blank_figures):
    assert run("reproduce", "fig2b", "--methods", "std,em", "--out", "out").status == 0
    table = rows("out/fig2b.csv")
    assert list(table[0]) == ["spam_error", "method", "correction", "mean_infidelity", "std_infidelity"]
    errors = np.array(numerics.SPAM_ERRORS[2:])
    np.testing.assert_allclose(means(table, "std")[2:], 0.75 * errors, rtol=0.06)
    assert (means(table, "em")[2:] < means(table, "std")[2:] / 10).all()
    # Past λ = 0.1 the jitter, common to a shot's preparation and readout, biases any correction.
    assert np.abs(means(table, "em", "split")[:5]).max() < 0.002


@pytest.mark.parametrize(("name", "qubits"), [("fig2b", "1")])
@pytest.mark.usefixtures("blank_figures")
def test_fig2_agrees_with_the_authors(reference_data, tmp_path, name, qubits):
    table = rows(qptwin.reproduce([name], out=tmp_path, quick=True, methods=["std", "em"])[1])
    theirs = [row for row in rows(reference_data / "authors-code/figure-2.csv") if row["qubits"] == qubits][2:]
    np.testing.assert_allclose(means(table, "std")[2:], [float(row["std"]) for row in theirs], rtol=0.1)
    assert np.median(means(table, "em")[2:] / [float(row["em"]) for row in theirs]) <= 2


def test_the_complexity_table(tmp_path, blank_figures):
    table = rows(qptwin.reproduce(["TABLE"], out=tmp_path)[1])
    assert [int(row["circuits"]) for row in table] == [12, 144, 24, 288, 1212, 14544, 2916, 16069]


class Tiny(Options):
    def size(self, paper, quick):
        return {1000: 24, 100: 4 if quick != 450 else 1000, 2: 20}.get(paper, min(quick, 2) if paper < 100 else quick)


def device_a_error(readout_loss, misread):
    """The average gate infidelity that standard tomography gives a perfect gate: the chance of a wrong outcome."""
    return misread + np.mean(qptwin.Device.a(readout_loss).thermal) * (1 - 2 * misread)


MEAN, STD, PAPER, SPLIT = "mean_infidelity", {"method": "std"}, {"correction": "paper"}, {"correction": "split"}
# For each study: which rows, a column, what theory or the planted device gives for each of them, and the tolerance.
# A depolarizing error λ costs 3λ/4 a qubit. Device A reads 4.35 % wrongly, or 12.6 % at λ₁ = 0.4, and its pulses and
# Cliffords have infidelities of 3.7e-4 and 6.9e-4. Device B's CZ has 0.0077.
EXPECTED = {
    "fig2a": [
        (STD | {"incoherent_error": 0.2, "coherent_error": 0}, MEAN, 0.15, 0.01),
        ({"method": "em", "coherent_error": 0}, MEAN, 0, 0.01),
    ],
    "fig2b": [(STD | {"spam_error": 0.1}, MEAN, 0.075, 0.01), ({"method": "ml"}, MEAN, 0, 0.01)],
    "fig2c": [(STD | {"spam_error": 0.1}, MEAN, 1 - 0.925**2, 0.01), ({"method": "em"}, MEAN, 0, 0.01)],
    "fig3a": [
        (STD | {"incoherent_error": 0.4, "coherent_error": 0}, MEAN, device_a_error(0.4, 0.126), 0.003),
        (SPLIT | {"coherent_error": 0}, MEAN, 6.9e-4, 0.003),
    ],
    "fig3b": [
        (STD | {"spam_error": 0}, MEAN, device_a_error(0, 0.0435), 0.003),
        (SPLIT | {"spam_error": 0}, MEAN, 6.9e-4, 0.002),
        ({"method": "rb"}, MEAN, 6.9e-4, 1.5e-4),
    ],
    "fig3c": [({"method": "rb"}, MEAN, 0.0077, 0.002), (SPLIT | {"run": None}, MEAN, 0.0077, 0.001)],
    "fig4": [({"method": "rb"}, MEAN, 3.7e-4, 1e-4), (SPLIT | {"infidelity": None}, MEAN, 3.7e-4, 0.01)],
    "fig5": [
        ({"error": 0}, "assignment_fidelity", 0.9565, 0.003),
        ({"state": 0, "error": 0.4}, "assignment_fidelity", 0.874, 0.003),
    ],
    "table": [({"method": "em", "qubits": 2}, "circuits", 288, 0)],
    "appC": [(SPLIT | {"qubits": 1}, MEAN, 0, 0.02)],
    "appD": [({"quantity": "Re χ", "i": 0, "j": 0}, "value", 0.9925**2, 0.005)],
    "appE": [({}, "pulse_fidelity", 1 - 3.7e-4, 1.5e-4)],
    "appF": [(STD, MEAN, device_a_error(0, 0.0435), 0.006), (SPLIT, MEAN, 3.7e-4, 0.006)],
    "appG": [(SPLIT | {"method": "ml"}, "twin_chi00", 0.985, 0.002), ({"anomaly_share": 0}, "refused", 0, 0)],
    "appH": [
        (STD | {"qubits": 1, "spam_error": 0.05}, MEAN, 0.0375, 0.008),
        (PAPER | {"method": "em"}, MEAN, 0, 0.008),
    ],
    "truth": [(SPLIT | {"true_infidelity": value}, MEAN, value, 0.008) for value in (0, 0.03, 0.06)],
}


LONG_STUDIES = ("fig3c", "appD", "appG", "appH")  # benchmarks/test_simulation_studies.py runs these


@pytest.mark.parametrize("name", [name for name in STUDIES if name not in LONG_STUDIES])
def test_every_study_gives_the_planted_numbers_and_draws_them(name, monkeypatch):
    monkeypatch.setattr(numerics, "SPAM_ERRORS", [0.05, 0.1])
    monkeypatch.setattr("qptwin.twin.training._MOST_ROUNDS", 1)
    options = Tiny(True, ("std", "em") if name in ("fig2c", "fig3c", "truth") else METHODS, 0)
    table = [row for task in STUDIES[name].tasks(options) for row in task()]
    assert all(np.isfinite(value) for row in table for value in row.values() if isinstance(value, float))
    for wanted, key, expected, tolerance in EXPECTED[name]:
        values = column(select(table, **wanted), key)
        assert len(values) and np.abs(values - expected).max() <= tolerance, (wanted, values)
    assert len(png(STUDIES[name].draw(table), dpi=40)) > 3000


def test_finished_studies_survive_and_workers_change_nothing(tmp_path, monkeypatch, blank_figures):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(numerics, "SPAM_ERRORS", [0.01, 0.02])
    arguments = {"names": ["fig2b", "table"], "quick": True, "methods": ["std", "em"]}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setitem(STUDIES, "table", type(STUDIES["table"])("", lambda _: [interrupt], None))
        qptwin.reproduce(**arguments, out=tmp_path / "a")
    written = (tmp_path / "a/fig2b.csv").stat().st_mtime_ns
    resumed = qptwin.reproduce(**arguments, out=tmp_path / "a")
    assert resumed[1].stat().st_mtime_ns == written
    with ThreadPoolExecutor(2) as threads:
        parallel = qptwin.reproduce(**arguments, out=tmp_path / "b", executor=threads)
    assert [rows(path) for path in parallel[1::2]] == [rows(path) for path in resumed[1::2]]
    assert rows(qptwin.reproduce(**arguments, seed=1, out=tmp_path / "a")[1]) != rows(parallel[1])


def test_list_names_every_study(run):
    assert [line.split()[0] for line in run("reproduce", "--list").out.splitlines()] == list(STUDIES)
