"""The compiled training loop, with held-out validation and early stopping."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.twin.networks import Autoencoder, Network

STEPS_IN_ROUND = 100
_MOST_ROUNDS = 60
_PATIENCE = 3
_SLOWDOWNS = 3
_ADAM = optax.chain(optax.clip_by_global_norm(10.0), optax.scale_by_adam())


def _mean_loss(network: Autoencoder, examples: jax.Array, normals: jax.Array) -> jax.Array:
    return jax.vmap(network.loss)(examples, normals).mean()


@eqx.filter_jit
def _round(
    network: Autoencoder, state: Any, examples: jax.Array, batches: Any, check: Any, rate: Array
) -> tuple[Any, Any, jax.Array]:
    """One round of steps; gives the network, the optimiser's state, and the training and validation losses."""
    weights, rest = eqx.partition(network, eqx.is_array)

    def step(carry: Any, batch: Any) -> tuple[Any, jax.Array]:
        weights, state = carry
        loss, gradient = eqx.filter_value_and_grad(_mean_loss)(eqx.combine(weights, rest), examples[batch[0]], batch[1])
        update, state = _ADAM.update(gradient, state)
        return (jax.tree.map(lambda w, u: w - rate * u, weights, update), state), loss

    (weights, state), losses = jax.lax.scan(step, (weights, state), batches)
    network = eqx.combine(weights, rest)
    return network, state, jnp.stack([losses.mean(), _mean_loss(network, examples[check[0]], check[1])])


def train(
    network: Network, examples: Array, held: Array, rng: np.random.Generator, *, batch: int, rate: float, gain: float
) -> tuple[Network, Array]:
    """The network of least loss on the examples `held` out, and the losses [round, (training, validation)].

    When the validation loss stops falling by `gain` the learning rate drops, and after a few drops training ends.
    """
    used = np.setdiff1d(np.arange(len(examples)), held)
    # Fixed shapes let twins of similar size share one compilation.
    padded = np.resize(examples, (max(256, 1 << (len(examples) - 1).bit_length()), *examples.shape[1:]))
    data = jnp.asarray(padded, jnp.float32)

    def normals(*shape: int) -> Array:
        return rng.standard_normal((*shape, network.latents), np.float32)

    check = np.resize(held, 8 * batch), normals(8 * batch)
    state = _ADAM.init(eqx.filter(network, eqx.is_array))
    best, least, mark, stale, slowdowns, history = network, np.inf, np.inf, 0, 0, []
    with progress("Training rounds") as advance:
        for _ in range(_MOST_ROUNDS):
            batches = rng.choice(used, (STEPS_IN_ROUND, batch)), normals(STEPS_IN_ROUND, batch)
            network, state, losses = _round(network, state, data, batches, check, np.array(rate, np.float32))
            advance(1)
            if not np.isfinite(losses).all():
                break
            history.append(np.asarray(losses, float))
            loss = history[-1][1]
            if loss < least:
                best, least = network, loss
            mark, stale = (loss, 0) if loss < mark - gain else (mark, stale + 1)
            if stale == _PATIENCE:
                rate, stale, slowdowns = rate / 4, 0, slowdowns + 1
            if slowdowns == _SLOWDOWNS:
                break
    if not history:
        raise FloatingPointError("training diverged in its first round")
    return best, np.array(history)
