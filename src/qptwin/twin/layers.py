"""The sizes of the networks' layers. They need no JAX, so a twin file can be checked without it."""

from itertools import pairwise

WIDTH = 48
PAPER_LATENTS = 2

_CHANNELS = 16

Shape = tuple[int, ...]


def padded(modes: int) -> int:
    """The inputs of the default network. Powers of two let similar twins share one compilation."""
    return max(4, 1 << (modes - 1).bit_length())


def score_latents(inputs: int) -> int:
    return max(2, min(inputs // 2, 6))


def paper_channels(size: int) -> list[int]:
    """The channels before and after each convolution, for χ of this size."""
    depth = {4: 2, 16: 2, 64: 3}[size]
    return [2, *(_CHANNELS * min(k + 1, 2) for k in range(depth))]


def paper_features(size: int) -> int:
    """The numbers that the last convolution gives."""
    channels = paper_channels(size)
    return channels[-1] * (size >> (len(channels) - 1)) ** 2


def score_shapes(modes: int) -> list[Shape]:
    """The shapes of the default network's weights, in the order in which they are stored."""
    inputs = padded(modes)
    latents = score_latents(inputs)
    return [*_dense(inputs, WIDTH, WIDTH, 2 * latents), *_dense(latents, WIDTH, WIDTH, inputs), (inputs,)]


def paper_shapes(size: int) -> list[Shape]:
    """The same for the paper's network."""
    channels, features = paper_channels(size), paper_features(size)
    return [
        *_convolutions(channels),
        *_dense(features, 2 * PAPER_LATENTS),
        *_dense(PAPER_LATENTS, features),
        *_convolutions(channels[::-1]),
        (2, size, size),
    ]


def _dense(*sizes: int) -> list[Shape]:
    return [shape for before, after in pairwise(sizes) for shape in ((after, before), (after,))]


def _convolutions(channels: list[int]) -> list[Shape]:
    return [shape for before, after in pairwise(channels) for shape in ((after, before, 2, 2), (after, 1, 1))]
