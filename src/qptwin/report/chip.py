"""The map of a chip: its qubits and couplers, coloured by fidelity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from qptwin._arrays import Array
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.summary import Gate, mean_over_runs
from qptwin.experiment.neighbours import Group
from qptwin.report.layout import positions
from qptwin.report.tables import gate_name

MOST_MAPS = 6
MOST_QUBITS = 1500

_FALSE_ALARM = 0.05
"""The chance that noise alone marks any gate of one kind."""
_LEAST_SPAN = 8
"""Of the colour scale, in standard errors, so that noise does not look like a difference."""
_SCALE_QUANTILE = 0.05
"""The worst gates share the last colour, so that one dead coupler does not flatten the rest."""
_COLOURS = colormaps["YlOrBr"]
_PALEST, _DARKEST = 0.12, 0.95
_SIGN_OFFSET = 0.28
_MISSING = "#dfe3e8"


@dataclass(frozen=True)
class Spot:
    """A gate on the map."""

    qubits: Group
    gate: Gate
    fidelity: Estimate | None
    verdict: str
    """Against the median of its kind: "worse", "better", or empty if the difference may be noise."""


@dataclass(frozen=True)
class Layer:
    """One process on the qubits, or on the couplers, with its colour scale of process fidelities."""

    title: str
    spots: tuple[Spot, ...]
    median: float
    low: float
    high: float

    def darkness(self, value: float) -> float:
        return float(np.interp(value, [self.low, self.high], [_DARKEST, _PALEST]))


def layers_of(gates: Sequence[Gate]) -> list[Layer]:
    """The kinds of gate that stand on several qubits or couplers. The widest come first."""
    placed = [gate for gate in gates if len(gate.results[0].physical_qubits or ()) in (1, 2)]
    modes: dict[tuple[object, ...], set[bool]] = {}
    for gate in placed:
        modes.setdefault((gate.process, gate.results[0].physical_qubits), set()).add(gate.results[0].together)
    twice = {process for (process, _), seen in modes.items() if len(seen) > 1}
    kinds: dict[tuple[str, int], list[dict[frozenset[int], Gate]]] = {}
    for gate in placed:
        first = gate.results[0]
        title = str(gate.process) + (" (together)" if first.together else " (alone)") * (gate.process in twice)
        title += "" if first.sweep is None else f", {first.sweep[0]} = {first.sweep[1]:.10g}"
        # A place that is measured again, in another file or direction, goes to a further map.
        sheets, place = kinds.setdefault((title, gate.qubits), []), frozenset(first.physical_qubits or ())
        if all(place in sheet for sheet in sheets):
            sheets.append({})
        next(sheet for sheet in sheets if place not in sheet)[place] = gate
    layers = (_layer(title, list(sheet.values())) for (title, _), sheets in kinds.items() for sheet in sheets)
    widest_first = sorted(filter(None, layers), key=lambda layer: -len(layer.spots))
    if not widest_first or len(widest_first[0].spots) < 2:
        return []

    def on_common_scale(layer: Layer) -> Layer:
        alike = [other for other in widest_first if other.spots[0].gate.process == layer.spots[0].gate.process]
        return replace(layer, low=min(other.low for other in alike), high=max(other.high for other in alike))

    return list(map(on_common_scale, widest_first))


def _fidelity(gate: Gate) -> Estimate | None:
    """A gate's mean fidelity; None if the correction failed, since a bad readout would pass for a bad gate."""
    mean = mean_over_runs(gate.best)
    is_uncorrected = gate.best[0].method == "std" and len(gate.by_method) > 1
    return (
        None if mean is None or is_uncorrected or isinstance(mean.process_fidelity, NoResult) else mean.process_fidelity
    )


def _layer(title: str, gates: list[Gate]) -> Layer | None:
    fidelities = list(map(_fidelity, gates))
    known = [fidelity for fidelity in fidelities if fidelity is not None]
    if not known:
        return None
    values, errors = np.array([(fidelity.unclipped, fidelity.stderr or 0) for fidelity in known]).T
    median, typical = float(np.median(values)), float(np.median(errors))
    of_median = typical * np.sqrt(np.pi / 2 / len(known))
    limit = NormalDist().inv_cdf(1 - _FALSE_ALARM / 2 / len(known))

    def verdict(fidelity: Estimate | None) -> str:
        if fidelity is None or not fidelity.stderr:
            return ""
        # No gate is better than perfect: an excess over 1 comes from the SPAM.
        sigmas = (min(fidelity.unclipped, max(median, 1)) - median) / np.hypot(fidelity.stderr, of_median)
        return "worse" if sigmas < -limit else "better" if sigmas > limit else ""

    high = float(np.clip(values.max(), 0, 1))
    low = min(float(np.quantile(values, _SCALE_QUANTILE, method="lower")), high - max(_LEAST_SPAN * typical, 1e-4))
    spots = (Spot(g.results[0].physical_qubits or (), g, f, verdict(f)) for g, f in zip(gates, fidelities, strict=True))
    return Layer(title, tuple(spots), median, low, high)


def chip_maps(layers: Sequence[Layer], anchors: dict[int, str]) -> list[dict[str, Any]]:
    """What the template draws. A map shows one layer of qubits and one of couplers.

    Args:
        layers: From `layers_of`.
        anchors: The table's row for each gate, by the gate's `id`.
    """
    places = {spot.qubits for layer in layers for spot in layer.spots}
    qubits = sorted({qubit for place in places for qubit in place})
    if not 0 < len(qubits) <= MOST_QUBITS:
        return []
    couplers = sorted({(min(place), max(place)) for place in places if len(place) == 2})
    points = positions(qubits, couplers).round(3)
    at = dict(zip(qubits, points.tolist(), strict=True))

    def marks(layer: Layer | None, wanted: Sequence[Group]) -> list[dict[str, Any]]:
        spots = {tuple(sorted(spot.qubits)): spot for spot in layer.spots} if layer else {}
        drawn = []
        for place in wanted:
            spot, ends = spots.get(place), [at[qubit] for qubit in place]
            darkness = layer.darkness(spot.fidelity.unclipped) if layer and spot and spot.fidelity else None
            words = spot and f"{gate_name(spot.gate)}: {spot.fidelity or 'no result'}"
            drawn.append(
                {
                    "label": place[0],
                    "ends": ends,
                    "sign": _sign_position(np.array(ends)),
                    "colour": _MISSING if darkness is None else to_hex(_COLOURS(darkness)),
                    "is_dark": (darkness or 0) > 0.6,
                    "verdict": spot and (spot.verdict if spot.fidelity else "failed"),
                    "words": words and words + f", {spot.verdict} than the median" * bool(spot.verdict) if spot else "",
                    "row": spot and anchors[id(spot.gate)],
                }
            )
        return drawn

    sides = ([layer for layer in layers if len(layer.spots[0].qubits) == size] for size in (1, 2))
    return [
        {
            "size": points.max(axis=0).tolist(),
            "qubits": marks(ones, [(qubit,) for qubit in qubits]),
            "couplers": marks(twos, couplers),
            "legends": [_legend(layer, kind) for layer, kind in ((ones, "qubits"), (twos, "couplers")) if layer],
        }
        for ones, twos in list(zip_longest(*sides))[:MOST_MAPS]
    ]


def _sign_position(ends: Array) -> list[float]:
    """Where the sign of a qubit or coupler stands, so that it hides no colour."""
    if len(ends) == 1:
        return list(np.round(ends[0] + [_SIGN_OFFSET, -_SIGN_OFFSET], 3).tolist())
    x, y = (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
    return list(np.round(ends.mean(axis=0) + _SIGN_OFFSET * np.array([-y, x]), 3).tolist())


def _legend(layer: Layer, kind: str) -> dict[str, Any]:
    digits = int(np.clip(2 - np.floor(np.log10(layer.high - layer.low) + 0.5), 3, 7))
    is_cut = any(spot.fidelity and spot.fidelity.unclipped < layer.low for spot in layer.spots)
    return {
        "title": f"{layer.title} on {len(layer.spots)} {kind if len(layer.spots) > 1 else kind[:-1]}",
        "median": f"{min(layer.median, 1):.{digits}f}",
        "low": f"{'≤ ' * is_cut}{layer.low:.{digits}f}",
        "high": f"{layer.high:.{digits}f}",
        "colours": ", ".join(to_hex(_COLOURS(darkness)) for darkness in np.linspace(_DARKEST, _PALEST, 9)),
    }
