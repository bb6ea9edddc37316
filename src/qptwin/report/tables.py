"""Results as rows of text, for the terminal and the HTML page alike."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import PurePath

import numpy as np

from qptwin.analysis.display import METHOD_NAMES, phase_words, range_words, survival_words
from qptwin.analysis.estimate import NoResult
from qptwin.analysis.result import Result
from qptwin.analysis.summary import Gate, Mean, mean_of, mean_over_runs
from qptwin.experiment.counts import setting_words

NOTHING = "–"
USUAL_CALIBRATIONS = "own run", "the gate set"
"""These go without saying."""


def method_title(results: Sequence[Result]) -> str:
    first = results[0]
    if all(result.job.readout_only for result in results):
        return "corrected for readout alone"
    return METHOD_NAMES[first.method] + (f" ({first.correction})" if first.method in ("em", "ml") else "")


def noun_for(gates: Iterable[Gate]) -> str:
    """What to call some processes: "gate", "measurement", or "process" if there are both."""
    nouns = {"measurement" if gate.best[0].job.counts.mid or gate.best[0].measurement else "gate" for gate in gates}
    return nouns.pop() if len(nouns) == 1 else "process"


def _range_words(result: Result) -> str:
    fidelity = result.process_fidelity
    return "" if isinstance(fidelity, NoResult) else range_words(result.gauge_range, fidelity)


def _misfit_words(result: Result) -> str | None:
    fit = result.goodness_of_fit
    if fit is None:
        return None
    return f"{fit.statistic:.2f}, p {'< 0.001' if fit.p_value < 0.001 else f'= {fit.p_value:.2g}'}"


def corrected_with(results: Sequence[Result], *, briefly: bool = False) -> str:
    """What calibrated some results, with its files and runs. `briefly` leaves out their own file."""
    usable = [result for result in results if result.identity and result.error is None]
    labels = "; ".join(list(dict.fromkeys(str(result.identity) for result in usable))[:3])
    origins = list(dict.fromkeys(r.calibrated_by for r in usable if r.calibrated_by != r.identity))
    if len(origins) > 1 or briefly:  # the runs differ, so only the files are named
        origins = list(dict.fromkeys(re.sub(r'(^|, )runs? ".*', "", str(origin)) for origin in origins))
    named = [origin for origin in origins if origin and not (briefly and origin == usable[0].source)]
    return f"{labels}: {'; '.join(named[:3])}" if named else labels


def _worst_pulse_words(result: Result) -> str:
    """The worst pulse that the correction allowed for."""
    wrong = [pulse for pulse in result.pulses if pulse.significant]
    worst = max(wrong, key=lambda pulse: abs(pulse.over_rotation.value), default=None)
    return "" if worst is None else worst.words + (f", and {len(wrong) - 1} more" if len(wrong) > 1 else "")


def mean_phases(results: Sequence[Result]) -> str:
    turns = [np.exp(1j * np.radians(result.phases)) for result in results if result.phases]
    return phase_words(np.angle(np.mean(turns, axis=0), deg=True) if turns else None)


def comparison(gate: Gate) -> list[list[str]]:
    """One gate's methods side by side. The first row is the header; rows with nothing to say are left out."""
    columns = list(gate.by_method.values())
    means = [mean_over_runs(results) for results in columns]
    of_mean: dict[str, Callable[[Mean], object]] = {
        "process fidelity": lambda mean: mean.process_fidelity,
        "  95 % interval": lambda mean: mean.process_fidelity.interval,
        "average gate fidelity": lambda mean: mean.average_gate_fidelity,
        "  95 % interval ": lambda mean: mean.average_gate_fidelity and mean.average_gate_fidelity.interval,
        "aligned fidelity": lambda mean: mean.aligned_fidelity,
        "  95 % interval  ": lambda mean: mean.aligned_fidelity and mean.aligned_fidelity.interval,
        "  leaves out": lambda mean: mean.aligned_fidelity and "a tilt of the gate's axes",
        "fidelity with loss": lambda mean: mean.fidelity_with_loss,
        "  95 % interval   ": lambda mean: mean.fidelity_with_loss and mean.fidelity_with_loss.interval,
        "scatter between runs": lambda mean: (
            mean.scatter is not None and f"{mean.scatter:.{mean.process_fidelity.digits}f}"
        ),
    }
    of_result: dict[str, Callable[[Result], object]] = {
        "survival by input": lambda r: survival_words(r.survival_operator, r.survival, r.repeats),
        "free Z phases": lambda r: phase_words(r.phases),
        "systematic range": _range_words,
        "misfit / shot noise": _misfit_words,
        "corrected for": _worst_pulse_words,
    }
    rows: list[list[object]] = [[name, *(mean and cell(mean) for mean in means)] for name, cell in of_mean.items()]
    for name in "survival", "seepage", "assignment fidelity", "QND fidelity":
        rows.append([name, *(mean_of(results, name.lower().replace(" ", "_")) for results in columns)])
    if gate.runs > 1:
        rows.append(["free Z phases", *map(mean_phases, columns)])
    if gate.runs == 1:
        rows += [[name, *(cell(results[0]) for results in columns)] for name, cell in of_result.items()]
    if gate.runs > 1 or not any(means) or any(r.error for r in gate.results):
        rows.append(["runs fitted", *(f"{sum(r.error is None for r in rs)} of {len(rs)}" for rs in columns)])
    depths = (sorted({depth for r in results for depth in r.repeats or ()}) for results in columns)
    rows.append(["depths", *(", ".join(map(str, each)) for each in depths)])
    rows.append(["identity", *map(corrected_with, columns)])
    body = [[str(cell or NOTHING) for cell in row] for row in rows if any(row[1:])]
    return [["mean over runs" if gate.runs > 1 else "", *map(method_title, columns)], *body]


def by_run(gate: Gate) -> list[list[str]]:
    """The process fidelity of each run, by method. If the methods differ in their runs, names match them."""
    columns = list(gate.by_method.values())
    rows = [["run", *map(method_title, columns)]]
    by_name = len({tuple(r.run for r in column) for column in columns}) > 1
    keyed = [{(by_name and r.run) or k: r for k, r in enumerate(column)} for column in columns]
    for k in dict.fromkeys(key for column in sorted(keyed, key=len, reverse=True) for key in column):
        results = [column.get(k) for column in keyed]
        label = next(result.run for result in results if result)
        cells = (r and ("failed" if r.error else r.process_fidelity) for r in results)
        rows.append([str(k) if label is None else label, *(str(cell or NOTHING) for cell in cells)])
        rows[-1].append(next(filter(None, map(_worst_pulse_words, filter(None, results))), NOTHING))
    rows[0].append("corrected for")
    return rows if any(row[-1] != NOTHING for row in rows[1:]) else [row[:-1] for row in rows]


def gate_name(gate: Gate, file: str | None = None) -> str:
    """A name such as "CZ, qubits 3 4", after any `file`. A gate without a name goes by its own file."""
    process = "[] (idle)" if gate.process == "[]" else gate.process  # pyGSTi's label
    names = [file or (gate.source if process is None else None), process]
    return ", ".join([": ".join(filter(None, names)) or "gate", *setting_words(gate.results[0].job.counts)])


def gate_names(gates: Sequence[Gate]) -> list[str]:
    """Names that tell some gates apart: with their files if there are several, but not with a folder that all share."""
    files = [gate.source or "" for gate in gates]
    if len(set(files)) < 2:
        return list(map(gate_name, gates))
    if len({PurePath(file).parent for file in files}) == 1:
        files = [PurePath(file).name for file in files]
    return list(map(gate_name, gates, files))
