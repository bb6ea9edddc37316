"""The goodness of fit: what no transfer matrix explains of the tables, against what shot noise leaves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import erfc, sqrt

import numpy as np

from qptwin._arrays import Array, inner
from qptwin.analysis.draws import changes, estimate_of
from qptwin.analysis.job import Job
from qptwin.analysis.linear import LinearEstimate
from qptwin.analysis.restrictions import Restrictions
from qptwin.solvers.linear import Probes

MISFIT_LEVEL = 1e-3


@dataclass(frozen=True)
class GoodnessOfFit:
    """The test of whether one channel explains the counts. Drift within a run, or a wrong label, makes it fail.

    >>> import qptwin
    >>> test = qptwin.fit(qptwin.simulate("CZ")["CZ"]).goodness_of_fit
    >>> test.degrees_of_freedom, test.p_value > 0.001
    (192, True)
    """

    statistic: float
    """The squared misfit over what shot noise alone would give, so near 1 for a good fit."""
    degrees_of_freedom: int
    """How many more independent numbers were measured than fitted."""
    p_value: float
    """The chance that shot noise alone gives a misfit this large. Below 0.001 the result gets a warning."""


def goodness_of_fit(jobs: Sequence[Job], estimate: LinearEstimate) -> list[GoodnessOfFit | None]:
    """For each member of a stack; None where there is nothing to test."""
    stack, (_, _, outcomes) = estimate.stack, estimate.stack.probes.shape
    freedom = Restrictions.dimension(stack.probes, len(stack.measured)) - int((~stack.measured).sum()) * (outcomes - 1)
    if stack.lossy:
        freedom = int(stack.measured.sum()) * outcomes - stack.probes.size**2
    if freedom <= 0 or (stack.corrected and estimate.restrictions is None):
        return [None] * len(jobs)
    if stack.is_plain and not stack.drifts and not stack.probes.excess[0] and stack.design.qubits <= 2:
        return _by_moments(estimate, freedom)
    return [_by_draws(job, estimate if len(jobs) == 1 else estimate_of(job), freedom) for job in jobs]


def _misfit(residuals: Array, restrictions: Restrictions | None) -> Array:
    return inner(residuals, residuals if restrictions is None else restrictions.apply(residuals))


@lru_cache(maxsize=4)
def _unexplained(probes: Probes) -> Array:
    """An orthonormal basis [meas, outcome, direction] of what a preparation's row can leave unexplained."""
    totals = np.kron(np.eye(probes.shape[1]), np.ones((probes.shape[2], 1)))
    spanned = np.hstack([probes.effects[:, 1:], totals])
    return np.asarray(np.linalg.svd(spanned)[0][:, spanned.shape[1] :]).reshape(*probes.shape[1:], -1)


def _by_moments(estimate: LinearEstimate, freedom: int) -> list[GoodnessOfFit | None]:
    """The misfit is Σ B[a, b] rₐ·r_b over independent rows r with covariances Cₐ. So its mean is Σ B[a, a] Tr Cₐ, and
    its variance 2 Σ B[a, b]² Tr(Cₐ C_b). It is taken as the scaled χ² with those moments, whose cube
    root is very nearly normal (Wilson and Hilferty).
    """
    stack, restrictions, basis = estimate.stack, estimate.restrictions, _unexplained(estimate.stack.probes)
    covariances = stack.noise().row_covariances(basis).reshape(len(stack.tables), -1, basis.shape[2] ** 2)
    mixing = np.eye(covariances.shape[1])[None] if restrictions is None else restrictions.row_mixing()
    mean = np.vecdot(np.diagonal(mixing, axis1=1, axis2=2), covariances[..., :: basis.shape[2] + 1].sum(axis=2))
    variance = 2 * (mixing**2 * (covariances @ covariances.mT)).sum(axis=(1, 2))
    ratios, shape = _misfit(estimate.residuals(), restrictions) / mean, 2 * mean**2 / variance
    scores = (np.cbrt(ratios) - 1) * np.sqrt(4.5 * shape) + (4.5 * shape) ** -0.5
    return [
        GoodnessOfFit(r, freedom, erfc(z / sqrt(2)) / 2) for r, z in zip(ratios.tolist(), scores.tolist(), strict=True)
    ]


def _by_draws(job: Job, estimate: LinearEstimate, freedom: int) -> GoodnessOfFit | None:
    """Compare the squared misfit with that of pure noise, whose cube root is very nearly normal."""
    stack, restrictions = estimate.stack, estimate.restrictions
    residuals = estimate.residuals()
    observed = float(
        _misfit(residuals if restrictions is None else restrictions.less_second_order(residuals), restrictions)[0]
    )
    identity = residuals[:, -1].copy()
    del residuals
    nulls, noise, real_share, probes = [], 0.0, None, stack.probes.rounded(stack.working_type)
    for change in changes(job, estimate):
        change = change.astype(stack.working_type, copy=False)
        noise += float(inner(change, change).sum())
        raw = probes.invert(change)
        for part in range(raw.shape[1]):
            change[:, part] -= probes.predict(raw[:, part])
        if restrictions is not None:
            # The restrictions rest on the noisy G₀ and E, which matters as far as the identity's residual is real.
            if real_share is None:
                total = float(inner(identity, identity)[0])
                real_share = sqrt(max(0, 1 - float(inner(change[:, 1], change[:, 1]).mean()) / max(total, 1e-300)))
            change[:, 0] -= real_share * restrictions.coefficient_noise(identity, raw)
            if all(probes.excess):
                real = real_share * np.stack([identity] * 2, axis=1)
                change = restrictions.less_second_order(real + change) - restrictions.less_second_order(real)
        nulls.append(_misfit(change, restrictions))
        del change
    null = np.maximum(np.concatenate(nulls, dtype=float), 0)
    roots = np.cbrt(null)
    if null.sum() <= 1e-9 * noise:  # shared circuits can leave nothing to test
        return None

    from scipy.special import stdtr

    score = (np.cbrt(observed) - roots.mean()) / (roots.std(ddof=1) * np.sqrt(1 + 1 / len(null)))
    return GoodnessOfFit(float(observed / null.mean()), freedom, float(stdtr(len(null) - 1, -score)))
