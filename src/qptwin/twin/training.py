"""The compiled training loop, with held-out validation and early stopping."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
import optax

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.twin.networks import Autoencoder

_STEPS_IN_ROUND = 100
_MOST_ROUNDS = 60
_PATIENCE = 3
_SLOWDOWNS = 3
# On one flat vector of weights, it compiles in half the time.
_ADAM = optax.flatten(optax.chain(optax.clip_by_global_norm(10.0), optax.scale_by_adam()))


@eqx.filter_jit
def _train_round(network: Autoencoder, state: Any, batches: Any, check: Any, rate: Array) -> tuple[Any, Any, Any]:
    """The network after a round of steps, the optimiser's state, and the training and validation losses."""

    def step(carry: Any, batch: Any) -> tuple[Any, jax.Array]:
        network, state = carry
        loss, gradient = jax.value_and_grad(Autoencoder.loss)(network, *batch)
        update, state = _ADAM.update(gradient, state)
        return (jax.tree.map(lambda weight, change: weight - rate * change, network, update), state), loss

    (network, state), losses = jax.lax.scan(step, (network, state), batches)
    return network, state, (losses.mean(), network.loss(*check))


def train(
    network: Autoencoder, examples: Array, held: Array, rng: np.random.Generator, batch: int, rate: float, gain: float
) -> tuple[Autoencoder, Array]:
    """The network of least loss on the examples `held` out, and the losses [round, (training, validation)].

    When the validation loss stops falling by `gain` the learning rate drops, and after a few drops training ends.
    """
    used, examples = np.setdiff1d(np.arange(len(examples)), held), examples.astype(np.float32)
    latents = network.latents(examples[:1]).shape[-1]

    def with_normals(places: Array) -> tuple[Array, Array]:
        return examples[places], rng.standard_normal((*places.shape, latents), np.float32)

    check, state = with_normals(np.resize(held, 8 * batch)), eqx.filter_jit(_ADAM.init)(network)
    best, least, mark, stale, slowdowns, history = network, np.inf, np.inf, 0, 0, list[Array]()
    with progress("Training rounds") as advance:
        while len(history) < _MOST_ROUNDS and slowdowns < _SLOWDOWNS:
            batches = with_normals(rng.choice(used, (_STEPS_IN_ROUND, batch)))
            network, state, losses = _train_round(network, state, batches, check, np.array(rate, np.float32))
            advance(1)
            if not np.isfinite(losses).all():
                break
            history.append(np.array(losses, float))
            loss = history[-1][1]
            if loss < least:
                best, least = network, loss
            mark, stale = (loss, 0) if loss < mark - gain else (mark, stale + 1)
            if stale == _PATIENCE:
                rate, stale, slowdowns = rate / 4, 0, slowdowns + 1
    if not history:
        raise FloatingPointError("training diverged in its first round")
    return jax.tree.map(np.asarray, best), np.array(history)
