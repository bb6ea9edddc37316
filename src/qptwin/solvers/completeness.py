"""Whether a design's circuits determine a process or a state, and why not."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import plural, quoted
from qptwin.experiment.ancillas import ancilla_hint
from qptwin.experiment.counts import Counts
from qptwin.experiment.design import Design
from qptwin.experiment.layout import trim_design
from qptwin.quantum.gates import parse_gate
from qptwin.solvers.gaps import Filler
from qptwin.solvers.linear import probes_of

# Error bars over those of the default design at equal shots. The second is for each qubit.
_SUSPECT_NOISE_RATIO, _HOPELESS_NOISE_RATIO = 15.0, 300.0


def is_complete(run: Counts) -> bool:
    """Whether a run has the circuits to determine a process by itself."""
    run = trim_design(run)
    return incompleteness(run.design, run.measured) is None


def incompleteness(design: Design, measured: Array) -> str | None:
    """Why these circuits do not determine a process, or None if they do."""
    if not measured.any():
        return "no circuit has any counts."
    probes = probes_of(design)
    usual = Design.default(design.qubits, levels=design.levels)
    for rank, what, labels, needed in zip(
        probes.ranks,
        ("preparation", "measurement"),
        (design.preps, design.meas),
        (usual.preps, usual.meas),
        strict=True,
    ):
        if rank < probes.size:
            absent = [quoted(label) for label in needed if label not in labels]
            hint = f" The default design also has {_first_few(absent)}." if set(labels) < set(needed) else ""
            hint += ancilla_hint(design)
            return (
                f"too few settings: with {plural(len(labels), what)}, the {what}s span only {rank} of the "
                f"{probes.size} dimensions that tomography needs.{hint}"
            )
    if cause := _near_singularity(design):
        return cause
    if measured.all():
        return None
    # The circuits are complete exactly if a table planted from any map is found again from them.
    planted = probes.predict(np.random.default_rng(0).standard_normal((1, probes.size, probes.size)))
    planted -= planted.mean(axis=-1, keepdims=True)
    error = np.abs(Filler(probes.residual, measured).fill(planted, total=0) - planted)[0].max(axis=-1)
    lost = [
        f"prep {quoted(design.preps[p])} with meas {quoted(design.meas[m])}"
        for p, m in np.argwhere(error > 1e-5 * np.abs(planted).max())[:1000]
    ]
    return f"too few settings: the other circuits cannot make up for the missing {_first_few(lost)}." if lost else None


def measurement_shortfall(design: Design) -> str | None:
    """Why a design's measurements do not determine a state, or None if they do."""
    probes = probes_of(design)
    if probes.ranks[1] < probes.size:
        return (
            f"too few settings: the measurements span only {probes.ranks[1]} of the {probes.size} dimensions that "
            "tomography needs."
        )
    return _near_singularity(design, lambda each: probes_of(each).effect_gain * each.shape[1])


def _process_cost(design: Design) -> float:
    return probes_of(design).noise_gain * design.shape[0] * design.shape[1]


def _near_singularity(design: Design, cost: Callable[[Design], float] = _process_cost) -> str | None:
    ratio = np.sqrt(cost(design) / cost(Design.default(1, levels=design.levels)) ** design.qubits)
    if ratio < _SUSPECT_NOISE_RATIO:
        return None
    cause = f"nearly singular settings: they amplify shot noise {ratio:,.0f} times as much as the usual ones."
    for label in () if design.is_calibrated else design.preps + design.meas:
        for pulse in (pulse for track in parse_gate(label, design.levels) for pulse in islice(track.pulses(), 100)):
            if pulse.axis in ("X", "Y") and 0 < abs(pulse.degrees) < 6.3:
                return (
                    f"{cause} Angles are in degrees, so {quoted(pulse.name)} turns by only {abs(pulse.degrees):.3g}°. "
                    f"Write {pulse.axis}90 for half a π pulse, or R{pulse.axis}(1.5708) for radians."
                )
    return cause if ratio > _HOPELESS_NOISE_RATIO**design.qubits else None


def _first_few(items: list[str]) -> str:
    return ", ".join(items[:4]) + (" and others" if len(items) > 4 else "")
