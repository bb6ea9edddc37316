"""Random states on random devices, with known truths. Nothing here shares numerics with the library.

Qubit 0 is the leftmost factor. A planted state is what the qubits hold just before the measurement pulses.
"""

import zlib
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from random_devices import MEAS, PREPS, TO_Z, Qubit, kron, labels, log_uniform, random_hamiltonian, random_qubit
from random_experiments import SIGMAS, Outcome
from scipy.linalg import expm

import qptwin


def random_vector(rng, d):
    vector = rng.normal(size=d) + 1j * rng.normal(size=d)
    return vector / np.linalg.norm(vector)


def random_matrix(rng, d, rank):
    vectors = [random_vector(rng, d) for _ in range(rank)]
    return sum(w * np.outer(v, v.conj()) for w, v in zip(rng.dirichlet(np.ones(rank)), vectors, strict=True))


def target_vector(rng, qubits, kind):
    d = 2**qubits
    vectors = {
        "haar": random_vector(rng, d),
        "product": kron([random_vector(rng, 2) for _ in range(qubits)]),
        "ghz": np.eye(d)[[0, -1]].sum(axis=0) / np.sqrt(2),
        "w": np.eye(d)[2 ** np.arange(qubits)].sum(axis=0) / np.sqrt(qubits),
        "basis": np.eye(d)[rng.integers(d)],
    }
    return vectors[kind]


def noisy_state(rng, vector, infidelity):
    """The vector with about this much of a random state, of any rank, mixed in."""
    d = len(vector)
    error = random_matrix(rng, d, rng.choice([1, 2, d, 4 * d]))
    return (1 - infidelity) * np.outer(vector, vector.conj()) + infidelity * error


def ion_vectors():
    """The ideal states of Stárek et al., arXiv:2510.12457."""
    vectors = {
        "a1": np.kron([1, 1], [1, 0, 0, 1]),
        "a2": np.kron([1, -1], [1, 0, 0, -1]),
        "b1": np.array([1, 0, 1, 0, 0, 1, 0, 1]),
        "b2": np.array([1, 0, -1, 0, 0, -1, 0, 1]),
    }
    turn = kron([[1, 1j], [1, 1j], [1, -1]])
    vectors |= {f"{name[0]}{int(name[1]) + 2}": turn * vector for name, vector in vectors.items()}
    return {name: vector / 2 for name, vector in vectors.items()} | {"c1": np.eye(8)[1], "c2": np.eye(8)[6]}


def negativity(state, cut):
    n = len(state).bit_length() - 1
    cube = state.reshape([2] * 2 * n)
    for qubit in cut:
        cube = cube.swapaxes(qubit, n + qubit)
    return -np.linalg.eigvalsh(cube.reshape(state.shape)).clip(None, 0).sum()


def fidelity(state, target):
    if target.ndim == 1:
        return (target.conj() @ state @ target).real
    return min(np.sqrt(np.linalg.eigvals(state @ target).real.clip(0)).sum() ** 2, 1)


@dataclass(frozen=True)
class Register:
    qubits: tuple  # of `Qubit`
    crosstalk: float = 0.0  # the chance that a qubit is read as 1 because the one before it is
    coupling: tuple = ()  # Kraus operators on all qubits, between the state and the measurement's pulses

    @property
    def size(self):
        return len(self.qubits)

    @property
    def thermal(self):
        return [qubit.thermal for qubit in self.qubits]

    def probabilities(self, state, words=MEAS):
        """[meas, outcome] for every combination of the words, with qubit 0 slowest."""
        state = sum(each @ state @ each.conj().T for each in self.coupling) if self.coupling else state
        n, cube = self.size, state.reshape([2] * 2 * self.size)
        for k, qubit in enumerate(self.qubits):
            cube = np.tensordot(cube, np.array([qubit.effects[word] for word in words]), ((0, n - k), (3, 2)))
        table = cube.real.transpose(*range(0, 2 * n, 2), *range(1, 2 * n, 2)).reshape(-1, *[2] * n).clip(0)
        for k in range(n - 1) if self.crosstalk else ():
            pair = np.moveaxis(table, (1 + k, 2 + k), (0, 1))
            moved = self.crosstalk * pair[1, 0]
            pair[1, 0] -= moved
            pair[1, 1] += moved
        return table.reshape(len(table), -1)

    def prepared(self, label):
        return kron(qubit.states[word] for qubit, word in zip(self.qubits, label.split(), strict=True))

    def measure(self, rng, state, shots, words=MEAS, **names):
        """A state's `Counts`. Without shots they are the probabilities."""
        design = qptwin.Design.of_state(labels(words, self.size))
        return _counts(rng, self.probabilities(state, words)[None], shots, design, {"process": "psi"} | names)

    def identity(self, rng, shots, preps=PREPS, words=MEAS, **names):
        design = qptwin.Design(labels(preps, self.size), labels(words, self.size))
        table = np.array([self.probabilities(self.prepared(label), words) for label in labels(preps, self.size)])
        return _counts(rng, table, shots, design, {"process": "identity"} | names)

    def single_identities(self, rng, shots, *probes):
        singles = [Register((qubit,)) for qubit in self.qubits]
        return [each.identity(rng, shots, *probes, physical_qubits=[k]) for k, each in enumerate(singles)]

    def expectations(self, rng, state, shots):
        """Each Pauli string but the identity, with its mean over shots of its own."""
        table = dict(
            zip(labels(("I", "mY90", "X90"), self.size), self.probabilities(state, ("I", "mY90", "X90")), strict=True)
        )
        means = {}
        for string in list(map("".join, product("IXYZ", repeat=self.size)))[1:]:
            signs = kron([1, 1] if letter == "I" else [1, -1] for letter in string)
            mean = table[" ".join(map(TO_Z.get, string))] @ signs
            means[string] = 2 * rng.binomial(shots, np.clip((1 + mean) / 2, 0, 1)) / shots - 1
        return means


def _counts(rng, table, shots, design, names):
    table = table / table.sum(axis=-1, keepdims=True)
    return qptwin.Counts(rng.multinomial(shots, table) if shots else table, design, intensities=not shots, **names)


def _each_qubit(**ranges):
    def fault(register, rng):
        changes = ({name: rng.uniform(*ends) for name, ends in ranges.items()} for _ in register.qubits)
        return Register(tuple(replace(qubit, **own) for qubit, own in zip(register.qubits, changes, strict=True)))

    return fault


def _poor_readout(register, rng):
    return Register(
        tuple(replace(each, misread=(rng.uniform(0, 0.05), rng.uniform(0, 0.15))) for each in register.qubits)
    )


def _coupled(register, rng):
    """A rotation or a jump of all the qubits together, which costs up to 1 %."""
    d, size = 2**register.size, log_uniform(rng, 1e-4, 0.01)
    turn = random_hamiltonian(rng, d, size)
    jumps = [np.sqrt(1 - size) * np.eye(d), np.sqrt(size) * kron([np.diag([1, -1])] * register.size)]
    return replace(register, coupling=(expm(-1j * turn),) if rng.random() < 0.5 else tuple(jumps))


FAMILIES = {
    "state-clean": lambda register, rng: register,
    "state-warm": _each_qubit(thermal=(0.01, 0.08)),
    "state-readout": _poor_readout,
    "state-pulses": _each_qubit(over_rotation=(-0.1, 0.1), detuning=(-0.05, 0.05)),
    "state-crosstalk": lambda register, rng: replace(register, crosstalk=rng.uniform(0, 0.03)),
    "state-coupled": _coupled,
}
CORRECTIONS = ("identity", "identity+thermal", "singles", "singles+thermal")
KINDS = ("haar", "product", "ghz", "w", "basis")


def random_register(rng, qubits, family="state-clean"):
    return FAMILIES[family](Register(tuple(random_qubit(rng) for _ in range(qubits))), rng)


def perfect_register(qubits):
    return Register((Qubit(),) * qubits)


@dataclass(frozen=True)
class Case:
    register: Register
    state: np.ndarray
    target: np.ndarray
    shots: int
    correction: str  # one of `CORRECTIONS`, or "none"

    @property
    def truth(self):
        figures = {"state_fidelity": fidelity(self.state, self.target), "purity": np.vdot(self.state, self.state).real}
        size = self.register.size
        return figures | ({"negativity": negativity(self.state, range(size // 2))} if size > 1 else {})

    def fit(self, rng):
        register, identity = self.register, None
        if self.correction.startswith("identity"):
            identity = register.identity(rng, self.shots)
        elif self.correction.startswith("singles"):
            identity = register.single_identities(rng, 10 * self.shots)
        thermal = register.thermal if "thermal" in self.correction else None
        counts = register.measure(rng, self.state, self.shots)
        return qptwin.state(
            counts, identity=identity, target=self.target, thermal=thermal, seed=int(rng.integers(2**31))
        )


def kinds(family):
    """Single qubits' identity runs cannot show crosstalk, and their result says so."""
    return [
        each
        for each in CORRECTIONS
        if family not in ("state-crosstalk", "state-coupled") or each.startswith("identity")
    ]


def fitted(key):
    """The case that a key such as "state-warm/singles/3" seeds, and its result."""
    family, correction, _ = key.split("/")
    rng = np.random.default_rng(zlib.crc32(key.encode()))
    qubits = int(rng.integers(1, 4) if correction.startswith("identity") else rng.integers(2, 6))
    vector = target_vector(rng, qubits, rng.choice(KINDS))
    state = noisy_state(rng, vector, log_uniform(rng, 1e-3, 0.3))
    case = Case(random_register(rng, qubits, family), state, vector, int(log_uniform(rng, 500, 50_000)), correction)
    return case, case.fit(rng)


RANGES = {"state_fidelity": "gauge_range", "purity": "purity_range", "negativity": "negativity_range"}


def deviations(case, result):
    """By name: each number's error in standard errors, beyond its range and any one-sided reach of its interval; and
    whether its stretched interval holds the truth.
    """
    scores = {}
    for name, truth in case.truth.items():
        estimate = getattr(result, name)
        below, above = np.subtract(getattr(result, RANGES[name]) or [estimate.value] * 2, estimate.value)
        low, high, reach = estimate.low + below - 1e-9, estimate.high + above + 1e-9, 1.96 * estimate.stderr
        nearest = np.clip(truth, min(low + reach, estimate.value + below), max(high - reach, estimate.value + above))
        scores[name] = (nearest - truth) / estimate.stderr, low <= truth <= high
    return scores


def judge(key):
    try:
        case, result = fitted(key)
    except qptwin.InputError as error:
        return Outcome(key, refusal=str(error))
    except Exception as error:
        return Outcome(key, crash=repr(error))
    scores = deviations(case, result)
    # Each of these numbers has a range, so each miss counts as one of the process fidelity.
    misses = "; ".join(f"{name} by {sigma:+.1f} σ" for name, (sigma, _) in scores.items() if abs(sigma) > SIGMAS)
    named = {"process_fidelity": misses} if misses else {}
    return Outcome(key, warnings=result.warnings, misses=named, covered=tuple(held for _, held in scores.values()))
