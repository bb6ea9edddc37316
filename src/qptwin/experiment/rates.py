"""Counts with loss, as tables whose circuits do not sum to 1.

Recorded losses stay in each circuit's denominator. Without them, the counts are rates, all taken with the same shots or
for the same time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.design import Heralds
from qptwin.experiment.layout import trim_design
from qptwin.quantum.paulis import from_coordinates

_DISPERSION_LEVEL = 0.005  # on each side
_DARK = 1e-12


@dataclass(frozen=True, eq=False)
class Rates:
    """The share of all shots that gave each outcome, in some runs."""

    shares: Array  # [run, prep, meas, outcome]
    shots: Array  # [run, prep, meas], with those that were lost
    closure: float
    """κ in the covariance (diag p − κ p pᵀ) / shots: 1 for a fixed number of shots, 0 for Poisson counts, and negative
    for a source that flickers."""
    dispersion: float
    """The variance of the totals of raw rates, over that of Poisson counts; 1 unless it differs significantly."""


def has_recorded_loss(runs: Sequence[Counts]) -> bool:
    return any(run.leaked for run in runs)


def rates_of(runs: Sequence[Counts], exposure: int | None) -> Rates:
    """The rates of runs in one design.

    Args:
        runs: Those of the gate and then, if there is one, the identity.
        exposure: How many times the others' shots or time the last run had, or None if that is unknown.
    """
    heralds, arrays = runs[0].design.heralds, np.array([run.array for run in runs], float)
    totals = arrays.sum(axis=3)
    units = np.array([_shots_per_unit(run, total) for run, total in zip(runs, totals, strict=True)])
    wholes = np.array([_with_lost(run, total) for run, total in zip(runs, totals, strict=True)])
    circuits, rows = arrays, np.arange(arrays.shape[1])
    if heralds is not None:
        circuits, rows = np.einsum("sp,rpmo->rsmo", heralds.members, arrays), heralds.members.argmax(axis=1)
        wholes = heralds.members @ wholes
    closure = dispersion = 1.0
    if not has_recorded_loss(runs):
        times = np.array([*[1] * (len(runs) - 1), exposure or 1])[:, None, None]
        most = (wholes / times).max(axis=(0, 1, 2) if exposure else (1, 2), keepdims=True)
        wholes = most * times * (wholes > 0)
        shares = circuits / np.where(wholes > 0, wholes, 1)[..., None]
        dispersion = _dispersion(shares, wholes * units[:, rows], detector_gains(shares[-1], wholes[-1] > 0))
        closure = min((1 - dispersion) / shares.sum(axis=3).mean(where=wholes > 0), 1)
    if heralds is not None:
        wholes = wholes[:, heralds.settings] * (totals > 0)
        if len(runs) > 1:  # an ancilla's readout favours some heralds, which is no loss
            wholes *= _herald_chances(heralds, arrays[-1] / np.where(wholes[-1] > 0, wholes[-1], 1)[..., None])[:, None]
        else:
            wholes *= heralds.chances[:, None]
    return Rates(arrays / np.where(wholes > 0, wholes, 1)[..., None], wholes * units, closure, dispersion)


def _herald_chances(heralds: Heralds, shares: Array) -> Array:
    """The chance of each herald, as an identity's shares show it once the system's detectors are evened out."""
    measured = np.asarray(shares.any(axis=2))
    seen = (shares @ detector_gains(shares, measured)).sum(axis=1) / np.maximum(measured.sum(axis=1), 1)
    seen = np.where(seen > 0, seen, heralds.chances)
    return np.asarray(seen / (heralds.members @ seen)[heralds.settings])


def identity_gains(table: Array, measured: Array) -> Array:
    """The factors for the outcomes that give an identity's table equal detectors, and a mean total of 1."""
    gains = detector_gains(table, measured)
    return np.asarray(gains / (table @ gains)[measured].mean())


def gains_of(runs: Sequence[Counts], rates: Rates, exposure: int | None) -> Array:
    """The factors [run, 1, 1, outcome] on the shares of a gate, or of a gate and its identity.

    Raw rates with nothing to compare them to are scaled so that the input that survives best does so always.
    """
    gains = np.ones((len(runs), 1, 1, rates.shares.shape[3]))
    if len(runs) == 2:
        gains *= identity_gains(rates.shares[1], runs[1].measured)
    if exposure is None and not has_recorded_loss(runs):
        gains[0] /= _best_survival(runs[0], rates.shares[0] * gains[0])
    return gains


def _shots_per_unit(run: Counts, totals: Array) -> Array:
    """How many shots stand behind a 1 in the run's array, [prep, meas]."""
    if run.shots is None:
        return np.zeros(totals.shape)
    if totals.max() <= 1 and not run.is_counted and not run.leaked:
        return run.shots
    bright = totals > 1e3 * _DARK * totals.max()
    return np.where(bright, run.shots / np.where(bright, totals, 1), np.median(run.shots[bright] / totals[bright]))


def _with_lost(run: Counts, totals: Array) -> Array:
    """Each circuit's total with its lost shots. Those known only as a share are spread evenly."""
    whole = totals if run.lost is None else totals + run.lost * run.measured
    placed = totals.sum() / (totals.sum() + (0 if run.lost is None else run.lost.sum()))
    return np.asarray(whole * placed / (1 - run.leaked))


def _about_prep_means(values: Array, measured: Array) -> Array:
    counted = np.maximum(measured.sum(axis=-1, keepdims=True), 1)
    return np.asarray((values - values.sum(axis=-1, keepdims=True) / counted) * measured)


def detector_gains(table: Array, measured: Array) -> Array:
    """The factors for the outcomes that best make each preparation's total the same in all measurements."""
    deviations = _about_prep_means(table.transpose(2, 0, 1), measured).reshape(table.shape[2], -1).T
    totals = deviations.sum(axis=1)
    extra = np.linalg.lstsq(deviations - totals[:, None] / table.shape[2], -totals, rcond=1e-8)[0]
    return np.asarray(np.maximum(1 + extra, 0.01))


def _best_survival(run: Counts, table: Array) -> float:
    """The survival of the input state that survives best."""
    used = run.measured.any(axis=1)
    totals = table.sum(axis=(1, 2))[used] / run.measured.sum(axis=1)[used]
    operator = from_coordinates(np.linalg.lstsq(run.design.state_vectors[used], totals)[0])
    return float(np.linalg.eigvalsh(operator)[-1])


def _dispersion(shares: Array, shots: Array, gains: Array) -> float:
    """The variance of one preparation's totals over that of Poisson counts, or 1 unless they differ significantly."""
    from scipy.special import chdtr

    used = shots * shares.sum(axis=3) >= 1
    freedom = int(used.sum() - used.any(axis=2).sum()) - (len(gains) - 1)
    if freedom < 2:
        return 1.0
    deviations = _about_prep_means(shares @ gains * used, used)
    statistic = float((deviations**2 * shots)[used] @ (1 / (np.maximum(shares, 0) @ gains**2)[used]))
    usual = _DISPERSION_LEVEL < chdtr(freedom, statistic) < 1 - _DISPERSION_LEVEL
    return 1.0 if usual else statistic / freedom


def with_dark_circuits(run: Counts) -> Counts:
    """A run in which the circuits that lost every shot count as measured.

    Raw rates cannot show that, so there it is the preparations without any counts that the others cannot do without.
    """
    notes = run.notes
    if run.lost is not None:
        dark = ~run.measured & (run.lost > 0)
    else:
        few = run.measured.any() and np.linalg.matrix_rank(trim_design(run).design.state_vectors) < 4**run.qubits
        dark = np.outer(few & ~run.measured.any(axis=1), run.measured.any(axis=0))
        named = ", ".join(np.array(run.design.preps)[dark.any(axis=1)])
        notes += (f"{place(run)}: there are no counts after {named}, so all those shots are taken as lost.",)
    if not dark.any():
        return run
    shots = None if run.shots is None else np.maximum(run.shots, dark)
    array = run.array + dark[..., None] * _DARK * run.array.max()
    return run.replace(array=array, shots=shots, intensities=True, notes=notes)
