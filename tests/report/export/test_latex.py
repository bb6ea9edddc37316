import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import qptwin

NAME = r"[q_1] 5% & $x^^M \input{x} #~<é θ 門"
DEVICE = qptwin.Device(depolarizing=0.03, gate_fidelity=0.98, pulse_fidelity=0.99)


@pytest.fixture(scope="module")
def results():
    return [
        *qptwin.fit(qptwin.simulate("CZ", DEVICE, process=NAME), target="CZ"),
        *qptwin.fit(qptwin.simulate("X90", DEVICE, runs=3)),
        *qptwin.fit(qptwin.simulate("Y90", DEVICE.replace(leakage=0.02), repeats=[1, 5]), repeated=True, lossy=True),
        *qptwin.fit(qptwin.simulate("H", DEVICE, process="unknown")),
    ]


@pytest.fixture
def table(results, run):
    qptwin.save_results("r.qpt", results)
    return run("export", "r.qpt", "--to", "latex").out


def test_each_gate_has_a_row_with_the_numbers_to_quote(results, table):
    header, *rows = (line.removesuffix(r" \\").split(" & ") for line in table.splitlines() if line.endswith(r"\\"))
    cz, x90, y90, unknown = (dict(zip(header, row, strict=True)) for row in rows)
    fidelity, ends = results[1].process_fidelity, results[1].gauge_range
    assert cz["$F$"] == f"{fidelity.value:.4f}({fidelity.stderr * 1e4:.0f})"
    assert cz["Systematic range"] == f"{ends[0]:.4f}--{ends[1]:.4f}"
    assert cz["Gate"].startswith(r"{[}q\_1{]} 5\% \& \$x") and table.isascii()
    mean = np.mean(
        [each.process_fidelity.unclipped for each in results if (each.process, each.method) == ("X90", "em")]
    )
    assert x90["Runs"] == "3" and x90["$F$"].startswith(f"{mean:.4f}(")
    assert y90["Method"] == "repeated gates" and re.fullmatch(r"0\.9\d+\(\d\d\)", y90[r"$F_\mathrm{loss}$"])
    leaky = next(each for each in results if each.method == "rep")
    for title, estimate in ("$L_1$", leaky.leakage), (r"$F_\mathrm{avg,loss}$", leaky.average_gate_fidelity_with_loss):
        assert float(y90[title].partition("(")[0]) == pytest.approx(estimate.value, abs=estimate.stderr / 10)
    assert unknown["$F$"] == "no target"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_it_compiles(table):
    Path("t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout
