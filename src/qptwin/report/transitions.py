"""An instrument's action on the basis states, as a picture."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qptwin.quantum.instrument import Instrument, maps_of, transitions
from qptwin.report.figures import WIDTH, new_figure

_LEAST = 1e-4


def plot_transitions(instrument: Instrument) -> Figure:
    """The chance, in per cent, that each basis state gives each outcome and ends in each basis state."""
    chances = 100 * transitions(maps_of(instrument))
    states = [f"|{state:0{instrument.qubits}b}⟩" for state in range(chances.shape[-1])]
    rows = [f"{bits}, {state}" for bits in instrument.outcomes for state in states]
    table = chances.reshape(len(rows), -1)
    figure = new_figure(WIDTH * (1 if len(states) < 8 else 1.6), 0.8 + 0.2 * len(rows))
    axes = figure.subplots()
    axes.imshow(np.maximum(table, 100 * _LEAST), cmap="Blues", norm=LogNorm(100 * _LEAST, 100), aspect="auto")
    for (row, column), chance in np.ndenumerate(table):
        if abs(chance) >= 50 * _LEAST:
            axes.text(column, row, f"{chance:.2f}", ha="center", va="center", color="w" if chance > 3 else "k")
    axes.set_xticks(range(len(states)), states)
    axes.set_yticks(range(len(rows)), rows)
    axes.set(xlabel="state before", ylabel="outcome, state after", title="chance, %")
    return figure
