"""The goodness of fit: what no transfer matrix explains of the tables, against what shot noise leaves."""

from collections.abc import Iterator
from functools import lru_cache
from math import sqrt
from zlib import crc32

import numpy as np

from qptwin._arrays import Array, inner
from qptwin.estimators.linear import LinearEstimate
from qptwin.estimators.misfit import GoodnessOfFit, goodness_by_moments, goodness_by_nulls
from qptwin.estimators.restrictions import Restrictions
from qptwin.solvers.linear import Probes


def freedom_of(estimate: LinearEstimate) -> int:
    """The degrees of freedom that each member's tables leave to test."""
    stack = estimate.stack
    if stack.corrected and estimate.restrictions is None:
        return 0
    measured = stack.measured[:1] if stack.readout else stack.measured  # a readout predicts the identity's whole table
    gaps = int((~measured).sum()) * (stack.probes.shape[2] - 1 + stack.lossy)
    return Restrictions.dimension(stack.probes, len(measured), lossy=stack.lossy) - gaps


def _misfit(residuals: Array, restrictions: Restrictions | None) -> Array:
    return inner(residuals, residuals if restrictions is None else restrictions.apply(residuals))


@lru_cache(maxsize=4)
def _residual_basis(probes: Probes) -> Array:
    """An orthonormal basis [meas, outcome, direction] of what a preparation's row can leave unexplained."""
    totals = np.kron(np.eye(probes.shape[1]), np.ones((probes.shape[2], 1)))
    spanned = np.hstack([probes.effects[:, 1:], totals])
    return np.asarray(np.linalg.svd(spanned)[0][:, spanned.shape[1] :]).reshape(*probes.shape[1:], -1)


def goodness_by_rows(estimate: LinearEstimate, freedom: int) -> list[GoodnessOfFit]:
    """Each member's test, with exact moments, for whole tables with no more states than needed.

    The misfit is Σ B[a, b] rₐ·r_b over independent rows r with covariances Cₐ. So its mean is Σ B[a, a] Tr Cₐ, and its
    variance 2 Σ B[a, b]² Tr(Cₐ C_b).
    """
    stack, restrictions, basis = estimate.stack, estimate.restrictions, _residual_basis(estimate.stack.probes)
    covariances = stack.noise().row_covariances(basis).reshape(len(stack.tables), -1, basis.shape[2] ** 2)
    mixing = np.eye(covariances.shape[1])[None] if restrictions is None else restrictions.row_mixing()
    mean = np.vecdot(np.diagonal(mixing, axis1=1, axis2=2), covariances[..., :: basis.shape[2] + 1].sum(axis=2))
    variance = 2 * (mixing**2 * (covariances @ covariances.mT)).sum(axis=(1, 2))
    moments = np.array([_misfit(estimate.residuals(), restrictions), mean, variance]).T.tolist()
    return [goodness_by_moments(misfit, mean, variance, freedom) for misfit, mean, variance in moments]


def goodness_by_draws(estimate: LinearEstimate, freedom: int, count: int, seed: int) -> GoodnessOfFit | None:
    """The test of one member: its squared misfit against those of `count` draws of the noise."""
    observed, identity = _observed_misfit(estimate)
    nulls, noise = [], 0.0
    for residuals, size in _drawn_residuals(estimate, identity, count, seed):
        nulls.append(_misfit(residuals, estimate.restrictions))
        noise += size
    null = np.maximum(np.concatenate(nulls, dtype=float), 0)
    if null.sum() <= 1e-9 * noise:  # shared circuits can leave nothing to test
        return None
    return goodness_by_nulls(observed, null, freedom)


def goodness_of_large(estimate: LinearEstimate, freedom: int, seed: int) -> GoodnessOfFit:
    """The test of one member with large and whole tables, whose misfit has so many terms that one draw is enough.

    The misfit zᵀ N z of noise z with the covariance Σ has the variance 2 Tr(N Σ N Σ). That is the mean of 2 vᵀ Σ v for
    v = N z, and one draw gives it closely. The drawn misfit is as noisy as the observed one, which doubles it.
    """
    observed, identity = _observed_misfit(estimate)
    seed = int(seed) + crc32(estimate.stack.tables[0, 0, -1].tobytes())  # or all files would share one draw's luck
    [(residuals, _)] = _drawn_residuals(estimate, identity, 1, seed)
    image = residuals if estimate.restrictions is None else estimate.restrictions.apply(residuals)
    drawn, variance = inner(residuals, image).item(), 2 * inner(image, estimate.stack.noise().apply(image)).item()
    return goodness_by_moments(observed, drawn, 2 * variance, freedom)


def _observed_misfit(estimate: LinearEstimate) -> tuple[float, Array]:
    """The squared misfit of one member, and the residual of its last table."""
    restrictions, residuals = estimate.restrictions, estimate.residuals()
    misfit = _misfit(residuals if restrictions is None else restrictions.less_second_order(residuals), restrictions)
    return float(misfit[0]), residuals[:, -1].copy()


def _drawn_residuals(estimate: LinearEstimate, identity: Array, count: int, seed: int) -> Iterator[tuple[Array, float]]:
    """In pieces: the residuals that draws of the noise would leave, and the squared size of that noise."""
    stack, restrictions = estimate.stack, estimate.restrictions
    real_share, probes = None, stack.probes.in_precision(stack.working_type)
    for change in estimate.filled_changes(count, seed):
        change = change.astype(stack.working_type, copy=False)
        size, raw = float(inner(change, change).sum()), probes.invert(change)
        for part in range(raw.shape[1]):
            change[:, part] -= probes.predict(raw[:, part])
        if restrictions is not None:
            # The restrictions rest on the noisy G₀ and E, which matters as far as the identity's residual is real.
            if real_share is None:
                total = float(inner(identity, identity)[0])
                real_share = sqrt(max(0, 1 - float(inner(change[:, 1], change[:, 1]).mean()) / max(total, 1e-300)))
            change[:, 0] -= real_share * restrictions.coefficient_noise(identity, raw)
            if restrictions.has_second_order:
                real = real_share * np.stack([identity] * 2, axis=1)
                change = restrictions.less_second_order(real + change) - restrictions.less_second_order(real)
        yield change, size
        del change
