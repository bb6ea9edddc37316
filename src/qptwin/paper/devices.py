"""The paper's experiments, on simulated devices: Fig. 3 and Appendix E."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qptwin.paper.drawing import curves, label, legend, maps, panels, variants
from qptwin.paper.study import Options, Row, Study, column, compare, device_twins, select, summary_rows, train_twins
from qptwin.quantum.channel import Channel
from qptwin.simulation.benchmarking import Decay, fit_rb, simulate_rb
from qptwin.simulation.cliffords import CLIFFORDS
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import simulate

AVERAGE = "average gate infidelity"
_DEPTHS = {1: [1, 30, 100, 200, 350, 500, 750, 1000, 1500, 2000, 3000], 2: [1, 4, 8, 14, 22, 32, 45, 65, 100, 150, 220]}
_PSEUDO_IDENTITIES = {"I": 1, "X90^4": 4, "Y90^4": 4, "X180^2": 2}


def benchmark(
    device: Device, qubits: int, seed: int, interleaved: str | None = None, reference: Decay | None = None
) -> tuple[Decay, list[float]]:
    """The fit and the mean survival of RB with the paper's 50 sequences of 100 shots."""
    survival = simulate_rb(device, qubits, _DEPTHS[qubits], interleaved=interleaved, seed=seed)
    return fit_rb(_DEPTHS[qubits], survival, qubits=qubits, reference=reference), survival.mean(axis=1).tolist()


def _cliffords(options: Options, device: Device, repeats: int, point: Row, *, twins: bool = False) -> list[Row]:
    seed = options.seed_for("cliffords", point)
    real, ideal = ([make(name) for name in CLIFFORDS] * repeats for make in (device.gate, Channel.from_gate))
    trained = device_twins(options, device, 1, seed) if twins else {}
    return summary_rows(compare(options, simulate(real, device, seed=seed), ideal, trained, average=True), **point)


def _fig3a(options: Options) -> list[Callable[[], list[Row]]]:
    levels = np.linspace(0, 0.4, options.size(9, 5)).round(4).tolist()
    return [
        partial(
            _cliffords,
            options,
            Device.a(one, two),
            options.size(15, 3),
            {"incoherent_error": one, "coherent_error": two},
        )
        for one, two in product(levels, repeat=2)
    ]


def _draw_fig3a(rows: list[Row]) -> Figure:
    figure, axes = panels("Fig. 3(a), simulated Device A: the 24 Cliffords", 1, 3, 4.2, 3.4)
    labels = r"readout loss $\lambda_1$", r"pulse jitter $\lambda_2$", AVERAGE
    maps(figure, axes, rows, "incoherent_error", "coherent_error", labels)
    return figure


def _references(options: Options, qubits: int) -> list[Row]:
    """The planted average gate infidelity, and that of RB with its standard error."""
    device, seed = Device.a() if qubits == 1 else Device.b(), options.seed_for("rb", qubits)
    decay = benchmark(device, qubits, seed)[0]
    if qubits == 2:
        decay = benchmark(device, qubits, seed, "CZ", decay)[0]
    truth = np.mean([device.gate(name).average_gate_fidelity(name) for name in (CLIFFORDS if qubits == 1 else ["CZ"])])
    return [
        {"method": "rb", "mean_infidelity": 1 - decay.average_gate_fidelity, "std_infidelity": decay.stderr},
        {"method": "truth", "mean_infidelity": 1 - truth, "std_infidelity": 0.0},
    ]


def _reference_lines(axes: Axes, rows: list[Row], name: str) -> None:
    for method, text, style in ("truth", "planted", "k-"), ("rb", name, "g:"):
        value = select(rows, method=method)[0]["mean_infidelity"]
        axes.axhline(value, color=style[0], linestyle=style[1], linewidth=1.4, label=text)


def _fig3b(options: Options) -> list[Callable[[], list[Row]]]:
    levels = np.linspace(0, 0.4, options.size(9, 3)).round(4).tolist()
    points = (
        partial(_cliffords, options, Device.a(e, e), options.size(100, 10), {"spam_error": e}, twins=True)
        for e in levels
    )
    return [*points, partial(_references, options, 1)]


def _draw_fig3b(rows: list[Row]) -> Figure:
    figure, [axes] = panels("Fig. 3(b), simulated Device A: the 24 Cliffords")
    curves(axes, rows, "spam_error")
    _reference_lines(axes, rows, "RB, one Clifford")
    label(axes, r"$\lambda_1 = \lambda_2$", AVERAGE)
    legend(figure)
    return figure


def _cz_runs(options: Options) -> list[Row]:
    seed = options.seed_for("cz")
    data = simulate("CZ", Device.b(), runs=100, seed=seed)
    by_variant = compare(options, data, "CZ", train_twins(options, data, seed), average=True)
    run_rows = (
        {"method": method, "correction": correction, "run": run, "infidelity": value}
        for (method, correction), values in by_variant.items()
        for run, value in enumerate(values)
    )
    return [*summary_rows(by_variant), *run_rows]


def _draw_fig3c(rows: list[Row]) -> Figure:
    figure, [axes] = panels("Fig. 3(c), simulated Device B: 100 runs of a CZ gate")
    names = []
    for k, (chosen, name, style) in enumerate(variants([row for row in rows if "run" in row])):
        values = column(chosen, "infidelity")
        axes.violinplot(values, [k], showextrema=False, widths=0.8)["bodies"][0].set(
            facecolor=style["color"], alpha=0.5
        )
        axes.boxplot(values, positions=[k], widths=0.1, showfliers=False, medianprops={"color": "k"})
        names.append(name.replace(", ", ",\n"))
    axes.set_xticks(range(len(names)), names)
    axes.set_yscale("log")
    _reference_lines(axes, rows, "interleaved RB")
    label(axes, "", AVERAGE)
    legend(figure)
    return figure


def _interleaved_rows(options: Options) -> list[Row]:
    device, rows = Device.a(), []
    reference = benchmark(device, 1, options.seed_for("irb", None))[0]
    for gate, pulses in (None, 1.875), *_PSEUDO_IDENTITIES.items():
        decay, survival = benchmark(device, 1, options.seed_for("irb", gate), gate, reference if gate else None)
        fitted = {"pulse_fidelity": 1 - (1 - decay.average_gate_fidelity) / pulses, "stderr": decay.stderr / pulses}
        rows += [
            {
                "interleaved": gate or "none",
                "depth": depth,
                "survival": value,
                "fit": decay.amplitude * decay.decay**depth + decay.offset,
                **fitted,
            }
            for depth, value in zip(_DEPTHS[1], survival, strict=True)
        ]
    return rows


def _draw_interleaved(rows: list[Row]) -> Figure:
    from scipy.interpolate import PchipInterpolator

    figure, [axes] = panels("Appendix E, simulated Device A: interleaved RB")
    for gate in "none", *_PSEUDO_IDENTITIES:
        chosen = select(rows, interleaved=gate)
        value, error = 100 * chosen[0]["pulse_fidelity"], 100 * chosen[0]["stderr"]
        name = f"{'reference' if gate == 'none' else gate}: ({value:.4f} ± {error:.4f}) %"
        [dots] = axes.plot(column(chosen, "depth"), column(chosen, "survival"), "o", markersize=4, label=name)
        fine = np.linspace(1, _DEPTHS[1][-1], 300)
        axes.plot(fine, PchipInterpolator(column(chosen, "depth"), column(chosen, "fit"))(fine), color=dots.get_color())
    axes.legend(frameon=False, title="average gate fidelity of one pulse")
    label(axes, "Cliffords", "survival probability")
    return figure


STUDIES = {
    "fig3a": Study(
        "Fig. 3(a), simulated: Cliffords against readout loss and jitter", _fig3a, _draw_fig3a, ("std", "em")
    ),
    "fig3b": Study("Fig. 3(b), simulated: the same along the diagonal, with RB", _fig3b, _draw_fig3b),
    "fig3c": Study(
        "Fig. 3(c), simulated: a CZ gate, with interleaved RB",
        lambda options: [partial(_cz_runs, options), partial(_references, options, 2)],
        _draw_fig3c,
    ),
    "appE": Study(
        "Appendix E, simulated: interleaved RB",
        lambda options: [partial(_interleaved_rows, options)],
        _draw_interleaved,
    ),
}
