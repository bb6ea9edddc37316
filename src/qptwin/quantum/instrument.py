"""A process with a measurement inside: one map for each of its outcomes."""

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from qptwin._arrays import Array, dagger, numbers, read_only
from qptwin._errors import InputError, plural, quoted
from qptwin.quantum.channel import Channel, ChannelLike, named_channel, of_qubits
from qptwin.quantum.forms import ptm_to_choi, unitary_to_ptm
from qptwin.quantum.gates import gate_qubits, is_gate_name
from qptwin.quantum.paulis import qubits_of, to_coordinates

MAX_INSTRUMENT_QUBITS = 3

_PROJECTORS = unitary_to_ptm(np.array([np.diag([1, 0]), np.diag([0, 1])]))
_RESET = Channel.from_kraus([[[1, 0], [0, 0]], [[0, 1], [0, 0]]]).ptm
_WORD = re.compile(r"(?:^|\.)(measure|reset)(?=\.|$)", re.IGNORECASE)


class Instrument(Channel):
    """A process that holds a measurement. Each outcome has a map that loses trace, and their sum keeps it.

    As a `Channel` it is that sum: what the process does when its outcome is ignored.

    Args:
        maps: For each outcome, by its bits: an operator [d, d], Kraus operators [rank, d, d] or a `Channel`.

    >>> import qptwin
    >>> x_basis = qptwin.Instrument({"0": [[0.5, 0.5], [0.5, 0.5]], "1": [[0.5, -0.5], [-0.5, 0.5]]})
    >>> x_basis.outcomes, x_basis.is_cptp(), round(x_basis.process_fidelity("H.measure.H"), 6)
    (('0', '1'), True, 1.0)
    """

    def __init__(self, maps: Mapping[str, Channel | ArrayLike]) -> None:
        labels = list(maps) if isinstance(maps, Mapping) else []
        if not labels or not all(re.fullmatch(f"[01]{{{len(str(labels[0]))}}}", str(label)) for label in labels):
            raise InputError('An instrument needs maps by bits of one length, as in {"0": …, "1": …}.')
        self.maps = {str(label): of_qubits(_as_map(maps[label]), "An instrument") for label in sorted(labels, key=str)}
        """The map of each outcome. Its trace is that outcome's chance."""
        if len({each.qubits for each in self.maps.values()}) > 1:
            raise InputError("The maps of an instrument must all act on the same qubits.")
        super().__init__(sum(each.ptm for each in self.maps.values()))

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The outcomes' bits, in ascending order."""
        return tuple(self.maps)

    def process_fidelity(self, target: ChannelLike) -> float:
        """The fidelity to an instrument or its name, outcomes included; or to any other target, ignoring them."""
        ideal = (named_instrument(target, self.qubits) if isinstance(target, str) else None) or target
        if not isinstance(ideal, Instrument) or ideal.qubits != self.qubits:
            return super().process_fidelity(ideal)
        return float(instrument_fidelity(maps_of(self, ideal.outcomes), maps_of(ideal)))

    def __repr__(self) -> str:
        return f"<Instrument on {plural(self.qubits, 'qubit')}, with {plural(len(self.maps), 'outcome')}>"


def _as_map(outcome_map: Channel | ArrayLike) -> Channel:
    if isinstance(outcome_map, Channel):
        return outcome_map
    operators = numbers(outcome_map, "An outcome's operators")
    return Channel.from_kraus(operators[None] if operators.ndim == 2 else operators)


def instrument_of(outcomes: Sequence[str], ptms: Array) -> Instrument:
    """The instrument with these transfer matrices, [outcome, d², d²]."""
    return Instrument(dict(zip(outcomes, map(Channel, ptms), strict=True)))


def maps_of(instrument: Instrument, outcomes: Sequence[str] | None = None) -> Array:
    """The transfer matrices [outcome, d², d²] of some outcomes, by default its own. One that it lacks has zeros."""
    never = Channel(np.zeros_like(instrument.ptm))
    return np.array([instrument.maps.get(label, never).ptm for label in outcomes or instrument.outcomes])


def mean_instrument(channels: Sequence[Channel | None]) -> Instrument:
    """The mean of those channels that are instruments."""
    instruments = [each for each in channels if isinstance(each, Instrument)]
    outcomes = sorted({bits for each in instruments for bits in each.outcomes})
    return instrument_of(outcomes, np.mean([maps_of(each, outcomes) for each in instruments], axis=0))


def named_instrument(name: str, qubits: int | None = None) -> Instrument | None:
    """The ideal instrument that a name stands for, if any.

    Each qubit has a word of pulses, "measure" and "reset" in time order. One word stands for all the `qubits`, and so
    does "measure reset". "parity" measures their product of Z, by default that of two.

    >>> named_instrument("measure", 2), named_instrument("I measure.reset.X180", 2), named_instrument("CZ", 2)
    (<Instrument on 2 qubits, with 4 outcomes>, <Instrument on 2 qubits, with 2 outcomes>, None)
    """
    tracks = instrument_words(name)
    is_parity = [track.lower() for track in tracks] == ["parity"]
    qubits = len(tracks) if len(tracks) > 1 else qubits or 1 + is_parity
    if not tracks or not 1 <= qubits <= MAX_INSTRUMENT_QUBITS:
        return None
    if is_parity:
        is_odd = np.bitwise_count(np.arange(2**qubits)) % 2
        return Instrument({"0": np.diag(1 - is_odd), "1": np.diag(is_odd)})
    each = [_track_maps(track) for track in tracks * (qubits if len(tracks) == 1 else 1)]
    if not all(each) or all("" in maps for maps in each):
        return None
    joint = product(*(maps.items() for maps in each))
    return Instrument(
        {"".join(bits for bits, _ in one): Channel(reduce(np.kron, [m for _, m in one])) for one in joint}
    )


def instrument_words(name: str) -> list[str]:
    """Each qubit's word in the name of an instrument, or one for all.

    >>> instrument_words("I measure"), instrument_words("measure and reset")
    (['I', 'measure'], ['measure.reset'])
    """
    return re.sub(r"^\s*measure[ _+-]+(and[ _-])?reset\s*$", "measure.reset", name, flags=re.IGNORECASE).split()


def word_steps(word: str) -> list[str]:
    """The measurements, the resets and the runs of pulses between them in one qubit's word, in time order."""
    return [step for part in _WORD.split(word) if (step := part.strip("."))]


def _track_maps(word: str) -> dict[str, Array]:
    """One qubit's map for each outcome. It is empty if the word is not pulses, resets and at most one measurement."""
    maps = {"": np.eye(4)}
    for step in word_steps(word):
        if step.lower() == "measure" and "" in maps:
            maps = {str(bit): projector @ maps[""] for bit, projector in enumerate(_PROJECTORS)}
        elif step.lower() == "reset":
            maps = {bits: _RESET @ ptm for bits, ptm in maps.items()}
        elif is_gate_name(step) and gate_qubits(step) == 1:
            maps = {bits: named_channel(step).ptm @ ptm for bits, ptm in maps.items()}
        else:
            return {}
    return maps


def check_outcomes(target: Instrument, outcomes: Sequence[str]) -> None:
    """Refuse a target whose outcomes cannot be those of some counts."""
    if len(target.outcomes[0]) != len(outcomes[0]):
        raise InputError(
            f"the outcomes inside the process are like {quoted(outcomes[0])}, but those of the target like "
            f'{quoted(target.outcomes[0])}. To say which qubits are measured, give a target such as "measure I".'
        )


def choi_factors(maps: Array) -> list[Array]:
    """For each CP map, F [d², rank] with orthogonal columns, such that F F† is its Choi matrix."""
    spectra = zip(*np.linalg.eigh(ptm_to_choi(maps)), strict=True)
    return [vectors[:, values > 1e-9] * np.sqrt(values[values > 1e-9]) for values, vectors in spectra]


def instrument_fidelity(maps: Array, targets: Array) -> Array:
    """The squared Uhlmann fidelity of instruments [..., outcome, d², d²] whose outcome is kept as a further output.

    It needs the maps only where the targets' Choi matrices do not vanish, so an unconstrained estimate serves.
    """
    roots = np.zeros(maps.shape[:-3])
    for own, target, factor in zip(np.moveaxis(maps, -3, 0), targets, choi_factors(targets), strict=True):
        if factor.shape[1] == 1:  # the one eigenvalue is an overlap, which needs no Choi matrices
            values = (own.reshape(*own.shape[:-2], -1) @ target.ravel())[..., None]
        else:
            values = np.linalg.eigvalsh(dagger(factor) @ ptm_to_choi(own) @ factor)
        roots += np.sqrt(np.maximum(values, 0)).sum(axis=-1)
    return np.asarray(roots**2 / maps.shape[-1])


def transitions(maps: Array) -> Array:
    """The chance that a basis state gives an outcome and ends in a basis state, [..., outcome, after, before]."""
    basis = np.eye(2 ** qubits_of(maps))
    states = to_coordinates(basis[:, :, None] * basis[:, None])
    return np.asarray(states @ maps @ states.T)


def idle_qubits(targets: Array) -> list[int]:
    """The qubits that an ideal instrument leaves alone."""
    qubits, idle = qubits_of(targets), []
    for qubit in range(qubits):
        parts = targets.reshape(-1, *(4**qubit, 4, 4 ** (qubits - 1 - qubit)) * 2)
        if np.allclose(parts, parts[:, :, :1, :, :, :1] * np.eye(4)[:, None, None, :, None], atol=1e-6):
            idle.append(qubit)
    return idle


def certain_outcomes(targets: Array) -> Array | None:
    """For each basis state, the index of the outcome that an ideal instrument always gives; None if any has none."""
    chances = transitions(targets).sum(axis=1)
    return read_only(chances.argmax(axis=0)) if chances.max(axis=0).min() > 0.999 else None
