"""The picture of a gate set's misfit."""

import re
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qptwin._errors import InputError
from qptwin.analysis.gate_set.misfit import misfit_ratios, worst_circuits
from qptwin.estimators.gauss_newton.set_fit import SetFit
from qptwin.experiment.sequences import length_bands
from qptwin.report.figures import COLOURS, WIDTH, new_figure, plain, tidy_axes
from qptwin.workflow.gst import GateSet

_POWER = re.compile(r"\(([^()]+)\)\^([0-9]{1,9})")
_NAMED, _MOST_GERMS, _LETTERS = 3, 16, 30
_DIGITS = 25  # that fit along an axis


def plot_misfit(gates: GateSet) -> Figure:
    """Each circuit's χ² against its length, with the worst named; and the misfit of each germ at each length.

    Args:
        gates: What `gst` gave.

    >>> import qptwin
    >>> truth = qptwin.GateSetDesign(["X90", "Y90"]).simulate("set.csv")
    >>> qptwin.plot_misfit(qptwin.gst("set.csv")).savefig("misfit.png")
    """
    member = gates[0].details.in_set if isinstance(gates, GateSet) else None
    if member is None or member.whole.expected is None:
        raise InputError("plot_misfit takes what gst gave, from enough circuits to test the fit.")
    fit = member.whole
    germs, rows = np.unique([_germ(text) for text in fit.data.texts[: len(fit.misfits)]], return_inverse=True)
    shown = np.sort(np.argsort(-np.bincount(rows, fit.misfits - fit.expected))[:_MOST_GERMS])
    figure = new_figure(WIDTH, 3.9 + 0.17 * len(shown))
    parts: Any = figure.subfigures(2, height_ratios=[3, 0.9 + 0.17 * len(shown)])
    top, bottom = (each.subplots() for each in parts)
    _draw_circuits(top, fit)

    bands = length_bands(fit.data.lengths[: len(rows)])
    ratios = np.full((len(germs), bands.max() + 1), np.nan)
    flat_ratios = misfit_ratios(fit, np.ravel_multi_index((rows, bands), ratios.shape))
    ratios.flat[: len(flat_ratios)] = flat_ratios
    limit = np.nanmax([4, *ratios[shown].flat])
    image = bottom.imshow(ratios[shown].clip(1 / limit), cmap="RdBu_r", norm=LogNorm(1 / limit, limit), aspect="auto")
    bottom.set_yticks(range(len(shown)), [plain(germs[row], _LETTERS) for row in shown], fontsize="x-small")
    ticks = _labelled_powers(ratios.shape[1])
    bottom.set_xticks(ticks, [str(2**band) for band in ticks], fontsize="small")
    bottom.set_xlabel("length, up to")
    scale = bottom.figure.colorbar(image, ticks=[1 / limit, 1, limit], format="{x:.2g}", label="misfit / noise")
    scale.minorticks_off()
    return figure


def _draw_circuits(axes: Any, fit: SetFit) -> None:
    lengths = np.array(fit.data.lengths[: len(fit.misfits)])
    axes.plot(lengths, fit.misfits, ".", color=COLOURS["gst"], markersize=3, alpha=0.4, rasterized=True)
    for index, marker in zip(worst_circuits(fit, _NAMED), "os^", strict=False):
        label = plain(fit.data.texts[index])
        axes.plot(lengths[index], fit.misfits[index], marker, color="k", fillstyle="none", label=label)
    axes.legend(frameon=False, fontsize="x-small", loc="lower left", bbox_to_anchor=(0, 1))
    axes.set_xscale("symlog", base=2, linthresh=1, linscale=0.5)
    ticks = [0, *(2**power for power in _labelled_powers(int(lengths.max()).bit_length()))]
    axes.set_xticks(ticks, list(map(str, ticks)))
    tidy_axes(axes, "length: the gates in a circuit", "each circuit's χ²")


def _labelled_powers(count: int) -> range:
    """As many of the first powers of two as have room for their labels, evenly spaced."""
    return range(0, count, 1 + count * len(str(2**count)) // _DIGITS)


def _germ(text: str) -> str:
    """The bracket that a circuit's text repeats most."""
    return str(max(_POWER.findall(text), key=lambda pair: len(pair[0]) * int(pair[1]), default=["no repeat"])[0])
