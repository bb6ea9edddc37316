"""The sizes of the networks' layers. They need no JAX, so a twin file can be checked without it."""

from itertools import pairwise

import numpy as np

from qptwin._arrays import Array

Shape = tuple[int, ...]

PAPER_LATENTS = 2
_WIDTH, _CHANNELS = 48, 16


def score_inputs(modes: int) -> int:
    """The number of inputs of the dense network: a power of two, so that similar twins share one compilation."""
    return max(4, 1 << (modes - 1).bit_length())


def score_latents(modes: int) -> int:
    return max(2, min(score_inputs(modes) // 2, 6))


def score_shapes(modes: int) -> list[Shape]:
    """The shapes of the dense network's weights, in the order in which they are stored."""
    inputs, latents = score_inputs(modes), score_latents(modes)
    return [*_dense(inputs, _WIDTH, _WIDTH, 2 * latents), *_dense(latents, _WIDTH, _WIDTH, inputs), (inputs,)]


def paper_shapes(size: int) -> list[Shape]:
    """The shapes of the weights of the paper's network, for χ of this size."""
    channels = [2, _CHANNELS, 2 * _CHANNELS] + [2 * _CHANNELS] * (size == 64)
    features = channels[-1] * (size >> (len(channels) - 1)) ** 2
    middle = [*_dense(features, 2 * PAPER_LATENTS), *_dense(PAPER_LATENTS, features)]
    return [*_convolutions(channels), *middle, *_convolutions(channels[::-1]), (2, size, size)]


def draw_weights(shapes: list[Shape], last: Array, rng: np.random.Generator) -> list[Array]:
    """Weights to start training from: uniform within 1 / √inputs, and then `last`, which is no layer's."""
    limits = np.repeat([np.prod(shape[1:]) ** -0.5 for shape in shapes[:-1:2]], 2)
    weights = [rng.uniform(-limit, limit, shape) for limit, shape in zip(limits, shapes[:-1], strict=True)]
    return [array.astype(np.float32) for array in (*weights, last)]


def _dense(*sizes: int) -> list[Shape]:
    return [shape for before, after in pairwise(sizes) for shape in ((after, before), (after,))]


def _convolutions(channels: list[int]) -> list[Shape]:
    return [shape for before, after in pairwise(channels) for shape in ((after, before, 2, 2), (after, 1, 1))]
