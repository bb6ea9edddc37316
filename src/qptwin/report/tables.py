"""Results as rows of text, for the terminal and the HTML page alike."""

from collections.abc import Callable, Sequence

from qptwin.analysis.result import METHOD_NAMES, Result
from qptwin.analysis.summary import Gate, Mean, mean_over_runs
from qptwin.experiment.counts import setting_words

NOTHING = "–"


def method_title(results: Sequence[Result]) -> str:
    first = results[0]
    return METHOD_NAMES[first.method] + (f" ({first.correction})" if first.correction else "")


def _gauge(result: Result) -> str | None:
    return result.gauge_range and f"{result.gauge_range[0]:.4f} to {result.gauge_range[1]:.4f}"


def _fit(result: Result) -> str | None:
    fit = result.goodness_of_fit
    if fit is None:
        return None
    return f"{fit.statistic:.2f}, p {'< 0.001' if fit.p_value < 0.001 else f'= {fit.p_value:.2g}'}"


def _identities(results: Sequence[Result]) -> str:
    return "; ".join(dict.fromkeys(r.identity for r in results if r.identity and r.error is None))


def comparison(gate: Gate) -> list[list[str]]:
    """One gate's methods side by side. The first row is the header; rows with nothing to say are left out."""
    columns = list(gate.by_method.values())
    means = [mean_over_runs(results) for results in columns]
    of_mean: dict[str, Callable[[Mean], object]] = {
        "process fidelity": lambda mean: mean.process_fidelity,
        "  95 % interval": lambda mean: mean.process_fidelity.interval,
        "average gate fidelity": lambda mean: mean.average_gate_fidelity,
        "  95 % interval ": lambda mean: mean.average_gate_fidelity.interval,
        "scatter between runs": lambda mean: mean.scatter is not None and f"{mean.scatter:.4f}",
    }
    of_result: dict[str, Callable[[Result], object]] = {
        "channel fidelity": lambda r: r.channel_fidelity is not None and f"{r.channel_fidelity:.4f}",
        "range over the gauge": _gauge,
        "misfit / shot noise": _fit,
    }
    rows: list[list[object]] = [[name, *(mean and cell(mean) for mean in means)] for name, cell in of_mean.items()]
    if gate.runs == 1:
        rows += [[name, *(cell(results[0]) for results in columns)] for name, cell in of_result.items()]
    if gate.runs > 1 or not any(means) or any(r.error for r in gate.results):
        rows.append(["runs fitted", *(f"{sum(r.error is None for r in rs)} of {len(rs)}" for rs in columns)])
    rows.append(["identity", *map(_identities, columns)])
    body = [[str(cell or NOTHING) for cell in row] for row in rows if any(row[1:])]
    return [["mean over runs" if gate.runs > 1 else "", *map(method_title, columns)], *body]


def by_run(gate: Gate) -> list[list[str]]:
    """The process fidelity of each run, by method."""
    columns = list(gate.by_method.values())
    rows = [["run", *map(method_title, columns)]]
    for k in range(gate.runs):
        results = [column[k] if k < len(column) else None for column in columns]
        label = next(result.run for result in results if result)
        cells = (r and ("failed" if r.error else r.process_fidelity) for r in results)
        rows.append([str(k) if label is None else label, *(str(cell or NOTHING) for cell in cells)])
    return rows


def gate_name(gate: Gate, *, with_file: bool) -> str:
    names = [gate.source if with_file or gate.process is None else None, gate.process]
    return ", ".join([": ".join(name for name in names if name) or "gate", *setting_words(gate.results[0].job.counts)])
