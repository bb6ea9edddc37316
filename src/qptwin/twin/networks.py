"""The two variational autoencoders. A twin file holds their weights, so a change here needs a new format."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from qptwin._arrays import Array
from qptwin.twin.layers import PAPER_LATENTS, WIDTH, paper_channels, paper_features, score_latents
from qptwin.twin.qprocess import qprocess

BETA = 1.0

Network = TypeVar("Network", bound="Autoencoder")


class Autoencoder(eqx.Module):
    """What training needs of a network. All methods act on one example."""

    latents: int = eqx.field(static=True)

    def encode(self, example: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The mean and the logarithm of the variance of the latent vector."""
        raise NotImplementedError

    def decode(self, latent: jax.Array) -> jax.Array:
        raise NotImplementedError

    def misfit(self, example: jax.Array, decoded: jax.Array) -> jax.Array:
        raise NotImplementedError

    def loss(self, example: jax.Array, normal: jax.Array) -> jax.Array:
        """The reconstruction term at a reparameterised sample, plus β times the KL divergence from N(0, 1)."""
        mean, log_variance = self.encode(example)
        divergence = 0.5 * jnp.sum(jnp.exp(log_variance) + mean**2 - 1 - log_variance)
        return self.misfit(example, self.decode(mean + normal * jnp.exp(log_variance / 2))) + BETA * divergence


class ScoreNetwork(Autoencoder):
    """The default recipe. An example is [3, mode]: scaled scores, their shot-noise variances, and 1 or 0 for use.

    The observation noise is the known shot noise, plus a learned variance for drift that the latent vector does
    not carry. Scores have no spatial layout, so the layers are dense.
    """

    encoder: eqx.nn.MLP
    decoder: eqx.nn.MLP
    log_extra: jax.Array

    def __init__(self, modes: int, key: jax.Array) -> None:
        first, second = jax.random.split(key)
        self.latents = score_latents(modes)
        self.encoder = eqx.nn.MLP(modes, 2 * self.latents, WIDTH, 2, jax.nn.silu, key=first)
        self.decoder = eqx.nn.MLP(self.latents, modes, WIDTH, 2, jnp.tanh, key=second)
        self.log_extra = jnp.full(modes, -0.8, jnp.float32)

    @property
    def extra_variance(self) -> jax.Array:
        return jnp.exp(5 * self.log_extra)  # the factor lets it move as fast as the other weights

    def encode(self, example: jax.Array) -> tuple[jax.Array, jax.Array]:
        output = self.encoder(example[0])
        return output[: self.latents], jnp.clip(output[self.latents :], -14, 4)

    def decode(self, latent: jax.Array) -> jax.Array:
        return self.decoder(latent)

    def misfit(self, example: jax.Array, decoded: jax.Array) -> jax.Array:
        scores, noise, used = example
        variance = noise + self.extra_variance + 1e-7
        return 0.5 * jnp.sum(used * ((scores - decoded) ** 2 / variance + jnp.log(variance)))


class PaperNetwork(Autoencoder):
    """Appendix D. An example is χ as two channels, [2, d², d²]; `decode` gives the input of the QProcess layer."""

    convolutions: list[eqx.nn.Conv2d]
    to_latent: eqx.nn.Linear
    from_latent: eqx.nn.Linear
    deconvolutions: list[eqx.nn.ConvTranspose2d]
    offset: jax.Array

    def __init__(self, start: Array, key: jax.Array) -> None:
        """`start` is the output to begin near."""
        widths, features = paper_channels(start.shape[-1]), paper_features(start.shape[-1])
        depth = len(widths) - 1
        keys = iter(jax.random.split(key, 2 * depth + 2))
        self.latents = PAPER_LATENTS
        self.convolutions = [eqx.nn.Conv2d(widths[k], widths[k + 1], 2, 2, key=next(keys)) for k in range(depth)]
        self.to_latent = eqx.nn.Linear(features, 2 * self.latents, key=next(keys))
        self.from_latent = eqx.nn.Linear(self.latents, features, key=next(keys))
        self.deconvolutions = [
            eqx.nn.ConvTranspose2d(widths[k + 1], widths[k], 2, 2, key=next(keys)) for k in reversed(range(depth))
        ]
        self.offset = jnp.asarray(start, jnp.float32)

    def encode(self, example: jax.Array) -> tuple[jax.Array, jax.Array]:
        for layer in self.convolutions:
            example = jax.nn.relu(_convolved(layer, example))
        output = self.to_latent(example.ravel())
        return output[: self.latents], output[self.latents :]

    def decode(self, latent: jax.Array) -> jax.Array:
        size = self.offset.shape[-1]
        side = size >> len(self.deconvolutions)
        image = self.from_latent(latent).reshape(-1, side, side)
        for layer in self.deconvolutions:
            image = _deconvolved(layer, jax.nn.relu(image))
        return self.offset + image / size

    def misfit(self, example: jax.Array, decoded: jax.Array) -> jax.Array:
        chi = qprocess(decoded, jnp, 6)
        return jnp.sum((example - jnp.stack([chi.real, chi.imag])) ** 2)


def _convolved(layer: eqx.nn.Conv2d, image: jax.Array) -> jax.Array:
    """`layer(image)`. Its 2 × 2 patches do not overlap, and as one product it trains 2 to 3 times as fast on a CPU."""
    channels, side, _ = image.shape
    patches = image.reshape(channels, side // 2, 2, side // 2, 2)
    assert layer.bias is not None
    return jnp.einsum("oiab,ixayb->oxy", layer.weight, patches) + layer.bias


def _deconvolved(layer: eqx.nn.ConvTranspose2d, image: jax.Array) -> jax.Array:
    """`layer(image)`, likewise. Equinox holds a transposed kernel mirrored."""
    patches, side = jnp.einsum("oiab,ixy->oxayb", layer.weight[..., ::-1, ::-1], image), 2 * image.shape[-1]
    assert layer.bias is not None
    return patches.reshape(-1, side, side) + layer.bias


@eqx.filter_jit
def _mapped(method: Callable[[jax.Array], Any], inputs: Array) -> Any:
    return jax.lax.map(method, jnp.asarray(inputs, jnp.float32), batch_size=256)


def encode(network: Autoencoder, examples: Array) -> Array:
    """[2, example, latent]: the means and the standard deviations."""
    mean, log_variance = np.array(_mapped(network.encode, examples), float)
    return np.array([mean, np.exp(log_variance / 2)])


def decode(network: Autoencoder, latents: Array) -> Array:
    return np.array(_mapped(network.decode, latents), float)


def weights_of(network: Autoencoder) -> list[Array]:
    return [np.asarray(leaf) for leaf in jax.tree.leaves(eqx.filter(network, eqx.is_array))]


def with_weights(build: Callable[[], Network], weights: list[Array]) -> Network:
    """The network that `build` would give, with these weights. Drawing its own would take seconds of compiling."""
    shapes, rest = eqx.partition(eqx.filter_eval_shape(build), lambda leaf: isinstance(leaf, jax.ShapeDtypeStruct))
    arrays = jax.tree.unflatten(jax.tree.structure(shapes), [jnp.asarray(array) for array in weights])
    restored: Network = eqx.combine(arrays, rest)
    return restored
