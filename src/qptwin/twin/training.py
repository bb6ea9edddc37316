"""The compiled training loop, with held-out validation and early stopping."""

from functools import partial
from typing import Any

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


@partial(jax.jit, static_argnums=0)
def _train_round(kind: type[Autoencoder], weights: Any, state: Any, batches: Any, check: Any, rate: Array) -> Any:
    """The weights after a round of steps, the optimiser's state, and the training and validation losses."""

    def step(carry: Any, batch: Any) -> tuple[Any, jax.Array]:
        weights, state = carry
        loss, gradient = jax.value_and_grad(lambda trial: kind(trial).loss(*batch))(weights)
        update, state = _ADAM.update(gradient, state)
        return (jax.tree.map(lambda weight, change: weight - rate * change, weights, update), state), loss

    (weights, state), losses = jax.lax.scan(step, (weights, state), batches)
    return weights, state, (losses.mean(), kind(weights).loss(*check))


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

    kind, weights = type(network), network.weights
    check, state = with_normals(np.resize(held, 8 * batch)), jax.jit(_ADAM.init)(weights)
    best, least, mark, stale, slowdowns, history = weights, np.inf, np.inf, 0, 0, list[Array]()
    with progress("Training rounds") as advance:
        while len(history) < _MOST_ROUNDS and slowdowns < _SLOWDOWNS:
            batches = with_normals(rng.choice(used, (_STEPS_IN_ROUND, batch)))
            weights, state, losses = _train_round(kind, weights, state, batches, check, np.array(rate, np.float32))
            advance(1)
            if not np.isfinite(losses).all():
                break
            history.append(np.array(losses, float))
            loss = history[-1][1]
            if loss < least:
                best, least = weights, loss
            mark, stale = (loss, 0) if loss < mark - gain else (mark, stale + 1)
            if stale == _PATIENCE:
                rate, stale, slowdowns = rate / 4, 0, slowdowns + 1
    if not history:
        raise FloatingPointError("training diverged in its first round")
    return kind(list(map(np.asarray, best))), np.array(history)
