"""The paper's measure of precision."""

import numpy as np
from numpy.typing import ArrayLike

from qptwin._arrays import numbers
from qptwin._errors import InputError


def wasserstein(
    infidelities: ArrayLike,
    reference: ArrayLike = 1e-4,
    *,
    limits: tuple[float, float] = (1e-5, 1e-1),
    normalised: bool = False,
) -> float:
    r"""W₁: the area between the distribution functions of log₁₀ infidelity and of a reference.

    In decades, $W_1 = \int |C(\xi) - C_\mathrm{ref}(\xi)| \, d\xi$ for $\xi = -\log_{10}(1 - F)$.

    Args:
        infidelities: One estimate or many. Those outside `limits`, as negative ones are, count as at the limit.
        reference: The true infidelity, or a sample of reference values.
        limits: The range of the integral. The defaults are the paper's ξ₀ = 4, ξ_max = 5 and ξ_min = 1.
        normalised: Divide by ξ_max − ξ_min, which gives a number from 0 to 1.

    >>> import qptwin
    >>> qptwin.wasserstein([1e-3, 1e-2]), qptwin.wasserstein([1e-3, 1e-2], normalised=True)
    (1.5, 0.375)
    """
    from scipy.stats import wasserstein_distance

    low, high = limits
    samples = [numbers(values, "Infidelities").ravel() for values in (infidelities, reference)]
    if not 0 < low < high or not all(map(len, samples)):
        raise InputError("W₁ needs at least one infidelity and reference, and limits with 0 < low < high.")
    first, second = (np.log10(np.clip(values, low, high)) for values in samples)
    return float(wasserstein_distance(first, second) / (np.log10(high / low) if normalised else 1))
