"""Our own study: the infidelity that each method reports, against the true one."""

from functools import partial

from matplotlib.figure import Figure

from qptwin.paper.drawing import label, legend, panels, variants
from qptwin.paper.study import Options, Row, Study, column, compare, device_twins, random_gates, select, summary_rows
from qptwin.quantum.channel import Channel
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import simulate

_INFIDELITIES = (0.0, 0.005, 0.01, 0.02, 0.03, 0.045, 0.06)
_DEVICE = Device(depolarizing=0.04)


def _rows(options: Options, qubits: int) -> list[Row]:
    seed, count = options.seed_for("truth", qubits), options.size(100, 30)
    twins, rows = device_twins(options, _DEVICE, qubits, seed), []
    for k, infidelity in enumerate(_INFIDELITIES, 2):
        targets, errors = random_gates(seed + k, count, qubits), random_gates(seed + 100 + k, count, qubits, 4**qubits)
        weights = [
            infidelity / (1 - error.process_fidelity(target)) for error, target in zip(errors, targets, strict=True)
        ]
        gates = [Channel((1 - w) * t.ptm + w * e.ptm) for w, t, e in zip(weights, targets, errors, strict=True)]
        by_variant = compare(options, simulate(gates, _DEVICE, seed=seed + k), targets, twins)
        rows += summary_rows(by_variant, qubits=qubits, true_infidelity=infidelity)
    return rows


def _draw(rows: list[Row]) -> Figure:
    figure, both = panels("Reported against true infidelity: noisy random gates, 4 % SPAM error on each qubit", 1, 2)
    for qubits, axes in enumerate(both, 1):
        axes.plot(_INFIDELITIES, _INFIDELITIES, "k", linewidth=1, label="truth")
        for chosen, name, style in variants(select(rows, qubits=qubits)):
            numbers = (column(chosen, key) for key in ("true_infidelity", "mean_infidelity", "std_infidelity"))
            axes.errorbar(*numbers, label=name, **style)
        label(axes, "true process infidelity", "reported process infidelity", ("one qubit", "two qubits")[qubits - 1])
    legend(figure)
    return figure


STUDIES = {
    "truth": Study(
        "Ours: reported against true infidelity, for every method and both corrections",
        lambda options: [partial(_rows, options, qubits) for qubits in (1, 2)],
        _draw,
    )
}
