import re
from pathlib import Path

import numpy as np
import pytest
from browser import in_browser

import qptwin
from qptwin import Channel, Device, InputError

HOSTILE = '<img src=x onerror="document.title=1">$\\frac$</script>{{7*7}}'
NOISY = Device(depolarizing=0.03, readout_10=0.02)


def test_the_page_is_whole_offline_and_names_stay_text(run, tmp_path):
    data = qptwin.simulate("X92", NOISY, runs=100, process=HOSTILE)
    qptwin.write("x.csv", [counts.replace(run=f"${counts.run}\\x$<b>") for counts in data])
    assert run("fit", "x.csv", "--target", "X90", "--report", "page.html").status == 0
    page = Path("page.html").read_text(encoding="utf-8")
    parts = (
        "Process fidelity <strong>",
        "What limits the gate",
        "Plots",
        "The rest of the diagnosis",
        "Settings and versions",
        "--target X90",
        qptwin.__version__,
    )
    assert sorted(parts[:5], key=page.index) == list(parts[:5])
    unfolded = re.sub("(?s)<details>.*?</details>", "", page)
    assert "what to turn" in unfolded and not re.search("SPAM of each qubit|95 % interval<|numpy", unfolded)
    assert all(part in page for part in parts) and "X over-rotation 2.0" in page
    assert not re.search(r'https?:|(src|href)="(?!data:|#)', page)
    script = """
        const images = [...document.images];
        return [images.length, images.every(image => image.naturalWidth > 0),
                document.documentElement.scrollWidth <= innerWidth, document.querySelector("h1").textContent];
    """
    assert in_browser(tmp_path / "page.html", script) == f"6,true,true,Process tomography of {HOSTILE}"


def test_many_gates_open_with_a_sortable_summary_worst_first(tmp_path, monkeypatch):
    monkeypatch.setattr("qptwin.report.page.GATES_IN_DETAIL", 1)
    data = [qptwin.simulate(f"X{angle}", NOISY, process=name) for name, angle in (("b", 90), ("c", 130), ("a", 110))]
    results = [result for each in data for result in qptwin.fit(each, target="X90")]
    qptwin.write_report(tmp_path / "page.html", results)
    script = """
        const rows = () => [...document.querySelectorAll("#summary tbody tr")];
        const order = () => rows().map(row => row.cells[0].textContent).join("");
        const after = column => { document.querySelectorAll("#summary th")[column].click(); return order(); };
        return [order(), after(1), after(0), after(0)];
    """
    assert in_browser(tmp_path / "page.html", script) == "cab,bac,abc,cba"


def test_three_qubits_without_a_target_or_shots_and_a_failed_run(tmp_path):
    counts = qptwin.simulate("CCX", NOISY, shots=None, process="gate")["gate"]
    qptwin.write_report(tmp_path / "page.html", qptwin.fit([counts, counts.replace(array=0 * counts.array)]))
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert (page.count("<img"), "There is no target" in page, "no circuit has any counts" in page) == (3, True, True)


def test_plots_show_the_right_numbers():
    data = qptwin.simulate("H T", NOISY, runs=12)
    results = qptwin.fit(data)
    result = results[1]
    real, imaginary = (axes.images[0].get_array() for axes in qptwin.plot_chi(result).axes[:2])
    np.testing.assert_allclose(real + 1j * imaginary, result.channel.chi)
    difference = qptwin.plot_ptm(result).axes[1].images[0].get_array()
    np.testing.assert_allclose(difference, result.channel.ptm - Channel.from_gate("H T").ptm)
    points = qptwin.plot_runs(results).axes[0].containers[1][0].get_ydata()
    assert list(points) == [r.process_fidelity.unclipped for r in results[1::2]]
    assert [label.get_text() for label in qptwin.plot_distributions(results).axes[0].get_yticklabels()] == [
        "standard QPT",
        "EM-QPT (split)",
    ]
    assert qptwin.plot_chi_bars(Channel.from_gate("CCZ"), "CCZ")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="target"):
        qptwin.plot_runs(qptwin.fit(data.runs("H T")[0].replace(process=None)))


def test_no_result_is_not_drawn_as_a_perfect_gate():
    gate, worse = qptwin.simulate("X90")["X90"], qptwin.simulate(None, Device(depolarizing=0.15))["identity"]
    [axes] = qptwin.plot_distributions(result := qptwin.fit(gate, identity=worse)).axes
    assert [list(line.get_xdata()) for line in axes.lines] == [[result.process_fidelity.unclipped]]
    assert "no result" in axes.get_yticklabels()[0].get_text()
