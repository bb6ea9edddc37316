import csv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import qptwin
from qptwin.paper import numerics
from qptwin.paper.run import STUDIES
from qptwin.paper.study import METHODS, Options
from qptwin.report.figures import png


def rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def means(table, method, correction="paper"):
    return np.array(
        [float(r["mean_infidelity"]) for r in table if (r["method"], r["correction"]) == (method, correction)]
    )


def test_fig2b_has_the_stated_columns_and_the_expected_values(run):
    assert run("reproduce", "fig2b", "--methods", "std,em", "--out", "out").status == 0
    table = rows("out/fig2b.csv")
    assert list(table[0]) == ["spam_error", "method", "correction", "mean_infidelity", "std_infidelity"]
    errors = np.array(numerics.SPAM_ERRORS[2:])
    np.testing.assert_allclose(means(table, "std")[2:], 0.75 * errors, rtol=0.06)
    assert (means(table, "em")[2:] < means(table, "std")[2:] / 10).all()
    # Past λ = 0.1 the jitter, common to a shot's preparation and readout, biases any correction.
    assert np.abs(means(table, "em", "split")[:5]).max() < 0.002


@pytest.mark.parametrize(("name", "qubits"), [("fig2b", "1"), ("fig2c", "2")])
def test_fig2_agrees_with_the_authors(reference_data, tmp_path, name, qubits):
    table = rows(qptwin.reproduce([name], out=tmp_path, methods=["std", "em"])[1])
    theirs = [row for row in rows(reference_data / "authors-code/figure-2.csv") if row["qubits"] == qubits][2:]
    np.testing.assert_allclose(means(table, "std")[2:], [float(row["std"]) for row in theirs], rtol=0.1)
    assert np.median(means(table, "em")[2:] / [float(row["em"]) for row in theirs]) <= 2


def test_the_complexity_table(tmp_path):
    table = rows(qptwin.reproduce(["TABLE"], out=tmp_path)[1])
    assert [int(row["circuits"]) for row in table] == [12, 144, 24, 288, 1212, 14544, 2916, 16069]


class Tiny(Options):
    def size(self, paper, quick):
        return {1000: 24, 100: 4 if quick != 450 else 900, 2: 20}.get(paper, min(quick, 2) if paper < 100 else quick)


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_computes_and_draws(name, monkeypatch):
    monkeypatch.setattr(numerics, "SPAM_ERRORS", [0.05, 0.1])
    monkeypatch.setattr("qptwin.twin.training._MOST_ROUNDS", 2)
    options = Tiny(True, ("std", "em") if name in ("fig2c", "fig3c", "truth") else METHODS, 0)
    found = [row for task in STUDIES[name].tasks(options) for row in task()]
    assert all(np.isfinite(value) for row in found for value in row.values() if isinstance(value, float))
    assert len(png(STUDIES[name].draw(found), dpi=40)) > 3000


def test_finished_studies_survive_and_workers_change_nothing(tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    arguments = {"names": ["appC", "fig5"], "quick": True}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setitem(STUDIES, "fig5", type(STUDIES["fig5"])("", lambda _: [interrupt], None))
        qptwin.reproduce(**arguments, out=tmp_path / "a")
    written = (tmp_path / "a/appC.csv").stat().st_mtime_ns
    resumed = qptwin.reproduce(**arguments, out=tmp_path / "a")
    assert resumed[1].stat().st_mtime_ns == written
    with ThreadPoolExecutor(2) as threads:
        parallel = qptwin.reproduce(**arguments, out=tmp_path / "b", executor=threads)
    assert [rows(path) for path in parallel[1::2]] == [rows(path) for path in resumed[1::2]]
    assert rows(qptwin.reproduce("fig5", quick=True, seed=1, out=tmp_path / "a")[1]) != rows(parallel[3])


def test_list_names_every_study(run):
    assert [line.split()[0] for line in run("reproduce", "--list").out.splitlines()] == list(STUDIES)
