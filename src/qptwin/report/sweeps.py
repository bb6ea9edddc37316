"""The fidelity against a swept parameter."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from qptwin._errors import InputError
from qptwin.analysis.result import Result
from qptwin.analysis.summary import gates_of, mean_over_runs
from qptwin.report.figures import COLOURS, WIDTH, new_figure, plain, tidy_axes
from qptwin.report.tables import method_title


def sweeps_of(results: Sequence[Result]) -> list[list[Result]]:
    """The results that have a fidelity and a sweep value, by file, process, qubits and parameter."""
    sweeps: dict[tuple[object, ...], list[Result]] = {}
    for r in results:
        if r.sweep is not None and r.process_fidelity is not None:
            sweeps.setdefault((r.process, r.physical_qubits, r.job.counts.together, r.sweep[0], r.source), []).append(r)
    return list(sweeps.values())


def plot_sweep(results: Sequence[Result]) -> Figure:
    """The unclipped process fidelity against the sweep's value, with its standard error. Runs are averaged.

    >>> import qptwin
    >>> runs = [qptwin.simulate(f"X{k}")[f"X{k}"].replace(process="rx", sweep=("theta", k)) for k in (60, 90)]
    >>> qptwin.plot_sweep(qptwin.fit(runs)).axes[0].get_xlabel()
    'theta'
    """
    sweeps = sweeps_of(results)
    if not sweeps:
        raise InputError(
            "No result has both a sweep value and a fidelity. Fit a file with a sweep column and a target."
        )
    figure = new_figure(WIDTH, 0.4 + 2.6 * len(sweeps))
    for axes, sweep in zip(figure.subplots(len(sweeps), squeeze=False)[:, 0], sweeps, strict=True):
        curves: dict[tuple[str, str], list[tuple[float, float, float]]] = {}
        for runs in (runs for gate in gates_of(sweep) for runs in gate.by_method.values()):
            if (mean := mean_over_runs(runs)) is not None and runs[0].sweep is not None:
                (parameter, value), fidelity = runs[0].sweep, mean.process_fidelity
                point = value, fidelity.unclipped, fidelity.stderr or 0
                curves.setdefault((runs[0].method, method_title(runs)), []).append(point)
        for (method, label), points in curves.items():
            columns = zip(*sorted(points), strict=True)
            axes.errorbar(*columns, fmt="o-", markersize=4, linewidth=0.8, label=label, color=COLOURS.get(method))
        tidy_axes(axes, plain(parameter), "process fidelity", plain(sweep_title(sweep)))
        axes.legend(frameon=False)
    return figure


def sweep_title(sweep: Sequence[Result]) -> str:
    qubits = sweep[0].physical_qubits
    return (sweep[0].process or "gate") + (f" on {' '.join(map(str, qubits))}" if qubits else "")
