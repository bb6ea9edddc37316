"""The plot of a repeated gate."""

import numpy as np
from matplotlib.figure import Figure

from qptwin._errors import InputError
from qptwin.analysis.result import Result
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.metrics import process_fidelity
from qptwin.quantum.rotations import nearest_unitary
from qptwin.report.figures import COLOURS, WIDTH, new_figure, tidy_axes

_CURVE_POINTS = 200


def plot_repeats(result: Result) -> Figure:
    """The process fidelity of $G^k$ against the depth $k$ with the fitted curve, residuals and misfits.

    Args:
        result: One of repeated gates. Without a target, the fidelity is to the nearest unitary.

    >>> import qptwin
    >>> data = qptwin.simulate("X90", qptwin.Device.a(), repeats=[1, 6, 33])
    >>> len(qptwin.plot_repeats(qptwin.fit(data, repeated=True)[-1]).axes)
    3
    """
    repeated = result.details.repeated if isinstance(result, Result) else None
    if repeated is None or result.unconstrained is None:
        raise InputError('plot_repeats takes a result whose method is "rep", from fit with repeated=True.')
    gate, colour = result.unconstrained.ptm, COLOURS["rep"]
    ideal = unitary_to_ptm(nearest_unitary(gate)) if result.target is None else result.target.ptm
    depths, measured, errors, fitted, misfits = np.array(
        [(each.depth, each.measured, each.stderr, each.fitted, each.misfit) for each in repeated.depths], float
    ).T
    grid = np.unique([*depths, *np.geomspace(max(depths[0], 1), depths[-1], _CURVE_POINTS).round()]).astype(int)
    curve = np.array([process_fidelity(*(np.linalg.matrix_power(each, k) for each in (gate, ideal))) for k in grid])
    if not np.allclose(curve[np.searchsorted(grid, depths)], fitted, atol=1e-4):
        grid, curve = depths, fitted  # what leaks comes back, which the powers of the qubits' part do not show

    figure = new_figure(WIDTH, 4.8)
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3, 1.2, 1])
    top.plot(grid, curve, color="k", linewidth=1, label="one gate for all depths")
    top.errorbar(depths, measured, errors, fmt="o", color=colour, markersize=4, label="each depth's counts")
    figure.legend(loc="outside upper center", ncols=2, frameon=False, columnspacing=1)
    tidy_axes(top, y="process fidelity" + "\nof the shots that stayed" * (result.survival is not None))
    middle.axhline(0, color="k", linewidth=1)
    middle.errorbar(depths, measured - fitted, errors, fmt="o", color=colour, markersize=4)
    tidy_axes(middle, y="residual")
    bottom.axhline(1, color="k", linewidth=1)
    bottom.plot(depths, misfits, "o", color=colour, markersize=4, clip_on=False)
    bottom.set_xscale("symlog", linthresh=1, linscale=0.3)
    bottom.set_ylim(0, 1.15 * np.nanmax([2, *misfits]))
    bottom.set_xlim(depths[0] - 0.4, depths[-1] * 1.25)
    labelled = depths[:: 1 + len(depths) // 10].astype(int)
    bottom.set_xticks(labelled, labelled.astype(str))
    bottom.set_xticks([], minor=True)
    tidy_axes(bottom, "depth: how often the gate is repeated", "misfit /\nshot noise")
    return figure
