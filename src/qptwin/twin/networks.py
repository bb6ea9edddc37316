"""The two variational autoencoders. A twin file holds their weights, so a change here needs a new format.

They compute with the library of their input: JAX in training, and NumPy afterwards, which needs no compiling.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np

from qptwin._arrays import Array
from qptwin.twin.qprocess import qprocess


class Autoencoder(eqx.Module):
    """What training needs of a network. All methods act on a batch, and `layers` has the weights' shapes."""

    weights: list[Any]

    def encode(self, examples: Any) -> tuple[Any, Any]:
        """The means and the logarithms of the variances of the latent vectors."""
        raise NotImplementedError

    def decode(self, latents: Any) -> Any:
        raise NotImplementedError

    def misfit(self, examples: Any, outputs: Any) -> Any:
        raise NotImplementedError

    def loss(self, examples: Any, normals: Any) -> Any:
        """The mean of the reconstruction term at reparameterised samples, plus the KL divergence from N(0, 1)."""
        xp, (mean, log_variance) = examples.__array_namespace__(), self.encode(examples)
        divergence = 0.5 * (xp.exp(log_variance) + mean**2 - 1 - log_variance).sum()
        outputs = self.decode(mean + normals * xp.exp(log_variance / 2))
        return (self.misfit(examples, outputs) + divergence) / len(examples)

    def latents(self, examples: Array) -> Array:
        """[2, example, latent]: the means and the standard deviations."""
        pieces = [self.encode(piece) for piece in np.array_split(examples, 1 + len(examples) // 256)]
        mean, log_variance = np.concatenate(pieces, axis=1)
        return np.array([mean, np.exp(log_variance / 2)])


class ScoreNetwork(Autoencoder):
    """The dense network of the default recipe.

    An example is [3, mode]: scaled scores, their shot-noise variances, and 1 for a mode or 0 for padding.
    The observation noise is the known shot noise, plus a learned variance for drift that the latent vector does
    not carry. Scores have no spatial layout, so the layers are dense.
    """

    @property
    def log_extra_variance(self) -> Any:
        return 5 * self.weights[-1]  # the factor lets it move as fast as the other weights

    def encode(self, examples: Any) -> tuple[Any, Any]:
        xp = examples.__array_namespace__()
        outputs = _perceptron(self.weights[:6], examples[:, 0], lambda x: x * (1 + xp.tanh(x / 2)) / 2)  # SiLU
        mean, log_variance = xp.split(outputs, 2, axis=1)
        return mean, xp.clip(log_variance, -14, 4)

    def decode(self, latents: Any) -> Any:
        return _perceptron(self.weights[6:12], latents, latents.__array_namespace__().tanh)

    def misfit(self, examples: Any, outputs: Any) -> Any:
        xp, (scores, noise, used) = examples.__array_namespace__(), examples.swapaxes(0, 1)
        variance = noise + xp.exp(self.log_extra_variance) + 1e-7
        return 0.5 * (used * ((scores - outputs) ** 2 / variance + xp.log(variance))).sum()


class PaperNetwork(Autoencoder):
    """Appendix D. An example is χ as two channels, [2, d², d²]; `decode` gives the input of the QProcess layer."""

    def encode(self, examples: Any) -> tuple[Any, Any]:
        *convolutions, (weight, bias) = _in_pairs(self.weights[: len(self.weights) // 2])
        for layer in convolutions:
            examples = _relu(convolve(examples, *layer))
        outputs = examples.reshape(len(examples), -1) @ weight.T + bias
        return outputs[:, :2], outputs[:, 2:]

    def decode(self, latents: Any) -> Any:
        (weight, bias), *convolutions = _in_pairs(self.weights[len(self.weights) // 2 : -1])
        offset = self.weights[-1]
        side = offset.shape[-1] >> len(convolutions)
        images = (latents @ weight.T + bias).reshape(len(latents), -1, side, side)
        for layer in convolutions:
            images = deconvolve(_relu(images), *layer)
        return offset + images / offset.shape[-1]

    def misfit(self, examples: Any, outputs: Any) -> Any:
        chi = qprocess(outputs, 6)
        return ((examples[:, 0] - chi.real) ** 2 + (examples[:, 1] - chi.imag) ** 2).sum()


def convolve(images: Any, weight: Any, bias: Any) -> Any:
    """A 2 × 2 convolution of stride 2. Its patches do not overlap, and as one product it trains twice as fast."""
    count, channels, side, _ = images.shape
    patches = images.reshape(count, channels, side // 2, 2, side // 2, 2)
    return images.__array_namespace__().einsum("oiab,nixayb->noxy", weight, patches, optimize=True) + bias


def deconvolve(images: Any, weight: Any, bias: Any) -> Any:
    """The transposed convolution. Its kernel is mirrored, as in Equinox."""
    xp, side = images.__array_namespace__(), 2 * images.shape[-1]
    patches = xp.einsum("oiab,nixy->noxayb", weight[..., ::-1, ::-1], images, optimize=True)
    return patches.reshape(len(images), -1, side, side) + bias


def _perceptron(weights: list[Any], values: Any, activation: Callable[[Any], Any]) -> Any:
    for depth, (weight, bias) in enumerate(_in_pairs(weights)):
        values = (activation(values) if depth else values) @ weight.T + bias
    return values


def _in_pairs(weights: list[Any]) -> list[tuple[Any, Any]]:
    return list(zip(weights[::2], weights[1::2], strict=True))


def _relu(values: Any) -> Any:
    return values * (values > 0)
