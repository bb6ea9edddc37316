"""The probabilities of any circuits and their derivatives, against plain products and finite differences."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import noisy_gate

from qptwin import Channel, Design
from qptwin.estimators.gauss_newton.set_frame import Gauges, SetFrame
from qptwin.experiment.sequences import word_of
from qptwin.model.gate_set import Model
from qptwin.model.walk import Tree, Walk

PIECES = st.tuples(st.text("\0\1\2", max_size=4), st.sampled_from([1, 1, 2, 13, 40]))
CIRCUITS = st.lists(PIECES, max_size=4).map(lambda pieces: "".join(germ * power for germ, power in pieces))


def random_model(rng, qubits, virtual=1):
    gates = np.array([Channel.from_kraus(noisy_gate(rng, qubits, 0.002)[1]).ptm for _ in range(3)])
    design = Design(*[[" ".join("I" * qubits)]] * 2)
    model = Model(gates[: 3 - virtual], design.state_vectors, design.effect_vectors, virtual=gates[3 - virtual :])
    return model.moved(1e-4 * rng.standard_normal(sum(model.sizes)))


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 2), st.lists(CIRCUITS, min_size=1, max_size=6, unique=True))
def test_tables_derivative_adjoint_and_information(seed, qubits, circuits):
    rng = np.random.default_rng(seed)
    model, tree = random_model(rng, qubits), Tree(list(map(word_of, circuits)))
    walk, gates, step = Walk(model, tree), [*model.gates, *model.virtual], rng.standard_normal(sum(model.sizes))
    for circuit, table in zip(circuits, walk.tables[:, 0, 0], strict=True):
        assert np.allclose(table, model.effects[0] @ reduce(lambda s, g: gates[ord(g)] @ s, circuit, model.states[0]))
    up, down = (Walk(model.moved(sign * 1e-8 * step), tree).tables for sign in (1, -1))
    slope, weights = walk.derivative(step[None])[0], rng.uniform(1, 9, walk.tables.shape)
    assert np.allclose(slope, (up - down) / 2e-8, atol=1e-3)
    assert np.isclose((slope * weights).sum(), walk.adjoint(weights[None])[0] @ step)
    upper = np.triu(walk.information(weights))
    assert np.allclose((upper + np.triu(upper, 1).T) @ step, walk.adjoint((weights * slope)[None])[0])


def test_a_repeat_is_one_step_however_long():
    assert word_of("ab" + "cab" * 30_000 + "b") == (("abc", 30_000), ("a", 1), ("b", 1), ("b", 1))


@pytest.mark.parametrize("qubits", [1, 2])
def test_the_frame_undoes_any_gauge_and_its_response_is_its_derivative(rng, qubits):
    ideal = random_model(rng, qubits, virtual=0)
    model, gauges = ideal.moved(3e-3 * rng.standard_normal(sum(ideal.sizes))), Gauges(ideal)
    change = np.eye(ideal.size) + 0.03 * np.tensordot(rng.standard_normal(len(gauges.changes)), gauges.changes, 1)
    other, step = model.in_frame(change), rng.standard_normal((1, sum(ideal.sizes)))
    frame = SetFrame(gauges, other)
    assert np.allclose(frame.model.parameters, SetFrame(gauges, model).model.parameters, atol=1e-8)
    up, down = (SetFrame(gauges, other.moved(sign * 1e-5 * step[0])).model.parameters for sign in (1, -1))
    assert np.allclose(frame.response(step), (up - down) / 2e-5, atol=1e-4)
