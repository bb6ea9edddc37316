"""Array types, and the checks that loose arrays pass at the door."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qptwin._errors import InputError

Array: TypeAlias = NDArray[Any]

_LARGE_MATRIX = 2**16


def numbers(value: object, what: str) -> Array:
    """`value` as an array of finite numbers."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a rectangular array of numbers.") from error
    if array.dtype.kind not in "iufc":
        raise InputError(f"{what} must be an array of numbers, not {type(value).__name__} of {array.dtype}.")
    if array.dtype.kind in "fc" and not np.isfinite(array).all():
        index = [int(i) for i in np.argwhere(~np.isfinite(array))[0]]
        raise InputError(f"{what} must be finite, but the entry at {index} is {array[tuple(index)]}.")
    return array


def whole_numbers(listed: Any, most_digits: int) -> tuple[int, ...] | None:
    """The numbers in text such as "2,0", in a sequence, or a lone one; None if any is negative or not whole."""
    items = listed.replace(",", " ").split() if isinstance(listed, str) else listed if np.iterable(listed) else [listed]
    words = list(map(str, items))
    are_numbers = all(word.isascii() and word.isdecimal() and len(word) <= most_digits for word in words)
    return tuple(map(int, words)) if are_numbers else None


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def normal_quantiles(count: int) -> Array:
    """Evenly spaced quantiles of the standard normal distribution, ascending."""
    return np.fromiter(map(NormalDist().inv_cdf, (np.arange(count) + 0.5) / count), float)


def dagger(matrices: Array) -> Array:
    return matrices.conj().mT


def inverse_sqrt(matrices: Array) -> Array:
    """The inverse square root of each positive definite matrix in a stack."""
    values, vectors = np.linalg.eigh(matrices)
    root: Array = (vectors / np.sqrt(values)[..., None, :]) @ dagger(vectors)
    return root


def in_turn(function: Callable[[Array], Array], matrices: Array) -> Array:
    """`function(matrices)`. A stack of large ones is taken one at a time, since on five qubits each takes 8 MB."""
    if matrices.ndim < 3 or not len(matrices) or matrices[0].size < _LARGE_MATRIX:
        return function(matrices)
    first = function(matrices[0])
    images = np.empty((len(matrices), *first.shape), first.dtype)
    images[0] = first
    for k in range(1, len(matrices)):
        images[k] = function(matrices[k])
    return images


def inner(a: Array, b: Array) -> Array:
    """The inner product of each pair in two real stacks: [n, ...] and [n, ...] give [n]."""
    product: Array = np.vecdot(a.reshape(len(a), -1), b.reshape(len(b), -1))
    return product


def stack_kron(a: Array, b: Array) -> Array:
    """The Kronecker products of two stacks of matrices."""
    # With whole rows as the last axis, NumPy multiplies small matrices twice as fast.
    product: Array = np.repeat(a, b.shape[-1], axis=-1)[..., None, :] * np.tile(b, a.shape[-1])[..., None, :, :]
    return product.reshape(*product.shape[:-3], a.shape[-2] * b.shape[-2], -1)
