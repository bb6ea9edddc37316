"""A small gate-set experiment for the user's own gates: its circuits, its shots, and its simulation."""

import math
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qptwin._errors import InputError, check_integer, quoted
from qptwin._files import PathLike, check_output
from qptwin._threads import one_thread
from qptwin.estimators.gauss_newton.set_design import Information, Recipe, choose_circuits, expected_model
from qptwin.estimators.gauss_newton.set_stages import ideal_model
from qptwin.experiment.sequences import MAX_SET_QUBITS, most_gates, word_of
from qptwin.formats.pygsti.spelling import standard_label
from qptwin.formats.table.writer import outcome_columns, write_csv
from qptwin.hardware.circuit_files import write_experiment
from qptwin.hardware.experiment import SetExperiment, set_experiment
from qptwin.quantum.channel import Channel
from qptwin.quantum.gates import gate_qubits, standard_name
from qptwin.simulation.device import Device
from qptwin.simulation.gate_set import played_gates, sample_circuits

_MAX_LENGTH, _MAX_CIRCUITS = 8192, 20_000
# The circuits are chosen for gates that lose this much over the longest germ, and for this SPAM error.
_LOSS, _SPAM_ERROR = 0.1, 0.03
_MOST_HELD = 0.1  # the share of an error's prior variance that the circuits may leave


class GateSetDesign:
    """Few circuits that determine a set of gates on one or two qubits, chosen by their Fisher information.

    Args:
        gates: Gate names, each on all the qubits, such as `["X90 I", "I X90", "CZ"]`; or one text with commas.
        length: Germs are repeated up to this many gates. About 0.1 over the gates' infidelity suits.
        circuits: How many. By default 1.2 for each parameter on two qubits at the length 16.
        seed: For the candidates.

    >>> import qptwin
    >>> design = qptwin.GateSetDesign(["X90", "Y90"], 32)
    >>> design.write("lab"), design.shots_for(1e-4, infidelity=1e-3) < 10_000
    (None, True)
    >>> truth = design.simulate("set.csv", qptwin.Device(pulse_fidelity=0.998))
    >>> round(truth["Gxpi2:0"].process_fidelity("X90"), 3)
    0.997
    """

    def __init__(self, gates: Sequence[str] | str, length: int = 16, *, circuits: int | None = None, seed: int = 0):
        check_integer("The length", length, 1, _MAX_LENGTH)
        check_integer("The seed", seed, 0)
        self.names = _label_gates(re.split(r",(?![^()]*\))", gates) if isinstance(gates, str) else gates)
        """The gate name of each label."""
        self._targets = [Channel.from_gate(name, levels=2) for name in self.names.values()]
        self._ideal = ideal_model(np.array([target.ptm for target in self._targets]))
        parameters = sum(self._ideal.sizes)
        if circuits is None:
            circuits = round(parameters * (0.8 + 0.1 * math.log2(length)) * (5 if self._ideal.size == 4 else 1))
        check_integer("The number of circuits", circuits, 1, _MAX_CIRCUITS)
        with one_thread():
            model = expected_model(self._ideal, min(_LOSS / length, 0.01), _SPAM_ERROR)
            self._recipes, information = choose_circuits(self._ideal, model, length, circuits, seed)
            if information.greatest_prior_share(np.random.default_rng(seed)) > _MOST_HELD:
                raise InputError(
                    f"{len(self._recipes):,} circuits of these gates do not determine them. They must prepare and "
                    "measure each qubit along all three axes, as X90 and Y90 do. If they do, give a greater length."
                )

    @cached_property
    def circuits(self) -> tuple[str, ...]:
        """In pyGSTi's spelling, from the shortest to the longest."""
        return tuple(map(self._text, self._recipes))

    def _text(self, recipe: Recipe) -> str:
        before, germ, after = (part.translate(list(self.names)) for part in (recipe.before, recipe.germ, recipe.after))
        return before + (germ if recipe.power == 1 else f"({germ})^{recipe.power}") + after

    def shots_for(self, stderr: float, *, infidelity: float = 0.01, spam_error: float = 0.03) -> int:
        """The shots that each circuit needs for this standard error of every gate's process fidelity.

        Args:
            stderr: The wanted one.
            infidelity: The gates' expected process infidelity.
            spam_error: The expected SPAM error of each qubit.
        """
        if not (stderr > 1e-9 and 0 <= infidelity <= 0.2 and 0 <= spam_error <= 0.2):
            raise InputError("The standard error must be above 1e-9, and the infidelity and SPAM error from 0 to 0.2.")
        with one_thread():
            model = expected_model(self._ideal, infidelity, spam_error * self._targets[0].qubits)
            information = Information(self._ideal, model)
            information.add(self._recipes)
            return math.ceil(float(information.fidelity_errors().max() / stderr) ** 2)

    def write(
        self, out: PathLike, *, qasm: bool = True, dialect: str = "qiskit", qubits: str | Sequence[int] | None = None
    ) -> None:
        """Write `pulses.csv`, `counts.csv` to fill in, and unless `qasm` is False each circuit's OpenQASM.

        Args:
            out: A folder that is empty or not there yet.
            qasm: False leaves out `qasm/`.
            dialect: Which library is to read the OpenQASM: "qiskit", "cirq", "pytket" or "braket".
            qubits: The physical qubits. The counts name them, and so does Braket's OpenQASM.
        """
        write_experiment(self._experiment(1), out, qasm=qasm, dialect=dialect, qubits=qubits)

    def _experiment(self, runs: int) -> SetExperiment:
        circuits = dict(zip(self.circuits, (recipe.gates for recipe in self._recipes), strict=True))
        return set_experiment(circuits, list(self.names.values()), runs)

    def simulate(
        self,
        out: PathLike,
        device: Device | None = None,
        *,
        shots: int = 10_000,
        infidelity: float = 0.0,
        seed: int = 0,
    ) -> dict[str, Channel]:
        """Write the counts file of a simulated run, and return each label's true channel.

        Args:
            out: The counts file.
            device: Its errors. Every pulse over-rotates as the probes' do. Shots that leak stay leaked, and are
                counted as the outcome 2 or 22. By default it has none.
            shots: For each circuit.
            infidelity: Depolarize each gate by this process infidelity too.
            seed: For the shot noise.
        """
        check_integer("shots", shots, 1, 2**53)
        check_integer("The seed", seed, 0)
        gates = played_gates(list(self.names.values()), device or Device(), infidelity)
        counts = sample_circuits(
            gates, [word_of(each.gates) for each in self._recipes], device or Device(), shots, seed
        )
        rows = ([text, *row] for text, row in zip(self.circuits, counts.tolist(), strict=True))
        outcomes = [*outcome_columns(gates[0].qubits), "n" + "2" * gates[0].qubits][: counts.shape[1]]
        write_csv(check_output(out), ["circuit", *outcomes], rows)
        return dict(zip(self.names, gates, strict=True))


def _label_gates(gates: Sequence[str]) -> dict[str, str]:
    """The gate name of each label: pyGSTi's standard label for that gate, or else a new one."""
    names = [standard_name(str(name).strip()) for name in gates]
    sizes = set(map(gate_qubits, names))
    if len(sizes) != 1 or max(sizes) > MAX_SET_QUBITS:
        raise InputError('Each gate of a set must be on all its one or two qubits, as in "X90 I,I X90,CZ".')
    [qubits], labelled = sizes, dict[str, str]()
    check_integer("The number of gates", len(names), 1, most_gates(qubits))
    for number, name in enumerate(names, 1):
        label = standard_label(Channel.from_gate(name, levels=2).ptm) or f"Gg{number}:{':'.join('01'[:qubits])}"
        if label in labelled or name in labelled.values():
            raise InputError(f"The set has the gate {quoted(name)} twice.")
        labelled[label] = name
    return labelled
