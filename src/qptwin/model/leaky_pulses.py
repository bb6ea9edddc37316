"""One qubit whose gate and probes are pulses of the same drive, which also couples 1 to a third level."""

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.experiment.design import Design
from qptwin.model.gate_set import Model
from qptwin.model.third_level import level_space
from qptwin.quantum.gates import gate_unitary
from qptwin.quantum.rotations import nearest_unitary

_LEAST_DRIVE = np.pi / 10  # half the angle by which a gate must turn about an axis on the equator
_HALF_TURN = 0.4 * np.pi  # and half that from which it may as well have turned the other way


class LeakyPulses:
    """Models in which every pulse has the gate's strength, and lasts as long as its angle needs.

    Args:
        model: One with the level's coherences, in which nothing leaks coherently yet.
        design: The names of its probes.
        long_way: Whether the gate turns by more than 180°.
    """

    def __init__(self, model: Model, design: Design, *, long_way: bool = False) -> None:
        self._model, self._space, self._preps = model, level_space(2, coherent=True), len(design.preps)
        gate = nearest_unitary(self._space.kept @ model.gate[:, : self._space.level])
        root = np.sqrt(np.linalg.det(gate))
        self._gate_phase = root if (np.trace(gate / root).real < 0) == long_way else -root
        pulses = [gate_unitary(label) for label in design.preps + design.meas]
        turns = np.array([gate / self._gate_phase, *(each / np.sqrt(np.linalg.det(each) + 0j) for each in pulses)])
        half_angles = np.arccos(np.trace(turns, axis1=1, axis2=2).real.clip(-2, 2) / 2)
        self._hamiltonians = np.zeros((len(turns), 3, 3), complex)
        self._hamiltonians[:, :2, :2] = 0.5j * (turns - dagger(turns)) / np.sinc(half_angles / np.pi)[:, None, None]
        self._drives = self._hamiltonians[:, 1, 0]
        self._inverses = dagger(_evolution(self._hamiltonians))
        self._inverses[0, 2, 2] = self._gate_phase
        self.is_driven = bool(abs(self._drives[0]) > _LEAST_DRIVE)
        """Whether the gate is such a pulse, and not a wait or a turn about Z."""
        self.is_half_turn = bool(half_angles[0] > _HALF_TURN)

    def detunings(self, phases: Array) -> Array:
        """The level's, times the gate's duration, that give it these phases. A half turn has two for each."""
        least = -np.angle(np.exp(1j * phases) / self._gate_phase)
        return np.append(least, least - np.copysign(2 * np.pi, least)) if self.is_half_turn else least

    def model(self, detuning: float, amplitude: float) -> Model:
        """The model with one of the `detunings`, whose gate leaks about this amplitude."""
        drives, hamiltonians = self._drives / abs(self._drives[0]), self._hamiltonians.copy()
        gaps = detuning + np.array([-1, 1]) * abs(self._drives[0])
        coupling = amplitude / np.sqrt(np.mean(np.sinc(gaps / (2 * np.pi)) ** 2))
        hamiltonians[:, 2, 1], hamiltonians[:, 1, 2] = coupling * drives, coupling * drives.conj()
        hamiltonians[:, 2, 2] = detuning * np.abs(drives)
        leaky, first_meas = _evolution(hamiltonians), 1 + self._preps
        after, before = (leaky @ self._inverses)[:first_meas], (self._inverses @ leaky)[first_meas:]
        changes = np.concatenate([after, before])
        of_gate, of_preps, of_meas = np.split(self._space.transfer(changes, changes), [1, first_meas])
        model = self._model
        return Model(of_gate @ model.gates, np.vecdot(of_preps, model.states[:, None]), model.effects @ of_meas)


def _evolution(hamiltonians: Array) -> Array:
    """exp(−iH) for each."""
    energies, vectors = np.linalg.eigh(hamiltonians)
    return np.asarray(vectors * np.exp(-1j * energies)[:, None] @ dagger(vectors))
