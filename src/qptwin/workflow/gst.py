"""Gate set tomography: `gst`, and the `GateSet` that it returns."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

from qptwin._errors import InputError, plural, quoted
from qptwin._files import PathLike
from qptwin._threads import one_thread
from qptwin.analysis.display import Summarized, estimate_words
from qptwin.analysis.gate_set.benchmark import Benchmark, implied_benchmark
from qptwin.analysis.gate_set.geometry import AxisAngle, Spectator, axis_angles, spectators
from qptwin.analysis.gate_set.prediction import Probabilities, predict_outcomes, predict_with_instrument
from qptwin.analysis.result import Result
from qptwin.analysis.solve import result_in_set
from qptwin.estimators.gauss_newton.set_gate import fit_gates
from qptwin.estimators.gauss_newton.set_instrument import InstrumentOfSet
from qptwin.estimators.job import Settings
from qptwin.formats.pygsti.circuits import Circuit
from qptwin.formats.pygsti.gate_set import read_gate_set
from qptwin.formats.pygsti.spelling import Spelling, whole_circuit, with_labels, with_qubits


def gst(
    path: PathLike,
    *,
    gate: Mapping[str, Any] | Iterable[str] | None = None,
    virtual_z: bool = False,
    bit_order: str = "big",
    seed: int = 0,
) -> "GateSet":
    """All the gates, the state and the measurement that explain the counts of any circuits on one or two qubits.

    Args:
        path: A data set or a folder of pyGSTi, or a counts file with the column `circuit`.
        gate: The target of each label that is not one of pyGSTi's standard ones, as in `{"Gfoo": "X90"}` or
            `["Gfoo=X90"]`. A target is anything that `to_channel` takes.
        virtual_z: Hold each gate that only turns the qubits about Z ideal, and fit the others.
        bit_order: "little" if the first qubit is an outcome's rightmost bit.
        seed: For the draws behind the error bars.

    >>> import qptwin
    >>> truth = qptwin.GateSetDesign(["X90", "Y90"]).simulate("set.csv", infidelity=0.003, shots=10**5)
    >>> [(result.process, round(result.process_fidelity.value, 3)) for result in qptwin.gst("set.csv")]
    [('Gxpi2:0', 0.997), ('Gypi2:0', 0.997)]
    """
    settings = Settings(seed=seed)
    data = read_gate_set(path, _parse_meanings(gate), virtual_z=virtual_z, bit_order=bit_order)
    with one_thread():
        gates = fit_gates(data, settings)
        others = [InstrumentOfSet(gates[0].whole, len(gates) + k, settings) for k in range(len(data.instruments))]
        return GateSet(map(result_in_set, [*gates, *others]))


def _parse_meanings(gate: Mapping[str, Any] | Iterable[str] | None) -> Mapping[str, Any]:
    """The target of each label, from a mapping or from texts such as "Gx:0=X90"."""
    if isinstance(gate, Mapping):
        return gate
    meanings = {}
    for text in [gate] if isinstance(gate, str) else gate or ():
        label, _, name = (part.strip() for part in str(text).partition("="))
        if not label or not name or label in meanings:
            raise InputError(f"--gate is {quoted(text)}, but must be like Gx:0=X90, once for each label.")
        meanings[label] = name
    return meanings


class GateSet(Summarized):
    """A fitted gate set. It iterates over its gates' results, and gives one by its label.

    So `save_results`, `write_report` and `export_csv` take it as it is.

    Args:
        results: Those of one set, such as `load_results` gives.

    >>> import qptwin
    >>> truth = qptwin.GateSetDesign(["X90", "Y90"]).simulate("set.csv")
    >>> qptwin.save_results("set.qpt", qptwin.gst("set.csv"))
    >>> gates = qptwin.GateSet(qptwin.load_results("set.qpt"))
    >>> gates["Gxpi2:0"].method, round(gates.axes[0].angle.value), round(gates.to_dict()["benchmark"]["decay"]["value"])
    ('gst', 90, 1)
    >>> round(gates.predict("Gxpi2:0Gypi2:0")["1"], 1)
    0.5
    """

    def __init__(self, results: Iterable[Result]) -> None:
        self.results = list(results)
        """One for each gate that is not virtual, then each instrument. One that is not determined has an `error`."""
        members = [result.details.in_set if isinstance(result, Result) else None for result in self.results]
        if not members or members[0] is None or any(not each or each.whole is not members[0].whole for each in members):
            raise InputError("A GateSet is made of the results of one call of gst.")
        self._fit = members[0].whole

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, key: str | int) -> Result:
        if not isinstance(key, str):
            return self.results[key]
        by_label = {str(result.process): result for result in self}
        if key not in by_label:
            raise KeyError(f"{quoted(key)} is no label of this set. It has {', '.join(by_label)}.")
        return by_label[key]

    @property
    def circuits(self) -> int:
        """How many distinct circuits were fitted."""
        return len(self._fit.misfits)

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood ratio to the observed frequencies."""
        return self._fit.deviance

    @property
    def misfit_sigmas(self) -> float | None:
        """By how many standard deviations the misfit exceeds that of shot noise. None with too few circuits."""
        return self._fit.sigmas

    @cached_property
    def axes(self) -> tuple[AxisAngle, ...]:
        """The angle between the axes of each two pulses on one qubit."""
        return tuple(axis_angles(self._fit))

    @cached_property
    def spectators(self) -> tuple[Spectator, ...]:
        """On two qubits, what each pulse does to the qubit that it should leave alone."""
        return tuple(spectators(self._fit))

    @cached_property
    def benchmark(self) -> Benchmark | None:
        """The randomized benchmarking that the set implies. None unless it makes all Cliffords and determines that."""
        return implied_benchmark(self._fit)

    def predict(self, circuit: str) -> Probabilities:
        """The probability of each outcome of a circuit, by its bits. Their standard errors are in its `stderr`.

        Raises `InputError` if the fitted circuits do not determine them.

        Args:
            circuit: In the spelling of the data, such as "Gxpi2:0(Gypi2:0)^8". It may hold one instrument, whose
                outcome then comes first, as in "0:1". Or gate names as in `pulses.csv`, such as "X90;Y90".
        """
        data = self._fit.data
        parsed = whole_circuit("".join(with_labels(str(circuit), data.gates).split()) or "{}")
        if data.lines and parsed.lines not in ((), data.lines):
            raise InputError(f"{quoted(circuit)}: the qubits of this set are ({','.join(data.lines)}), in that order.")
        spelling = Spelling(data.gates, data.lines)
        if parsed.instruments:
            probabilities = predict_with_instrument(self._instrument(parsed), spelling.sides(parsed))
        else:
            probabilities = predict_outcomes(self._fit, spelling.word(parsed))
        if probabilities is None:
            raise InputError(f"The circuits that were fitted do not determine the outcomes of {quoted(circuit)}.")
        return probabilities

    def _instrument(self, circuit: Circuit) -> InstrumentOfSet:
        data = self._fit.data
        known = [with_qubits(whole_circuit(each.label).alphabet[0], data.lines) for each in data.instruments]
        played = [with_qubits(layer, data.lines) for layer in circuit.instruments]
        if len(played) > 1 or played[0] not in known:
            labels = ", ".join(each.label for each in data.instruments) or "none"
            raise InputError(f"A circuit may hold one of the set's instruments, once. It has: {labels}.")
        return InstrumentOfSet(self._fit, len(data.fitted_gates) + known.index(played[0]), self[0].job.settings)

    def to_dict(self) -> dict[str, Any]:
        """What `qptwin gst --json` prints beside `results`."""
        return {
            "circuits": self.circuits,
            "deviance": self.deviance,
            "misfit_sigmas": self.misfit_sigmas,
            "axes": list(map(asdict, self.axes)),
            "spectators": list(map(asdict, self.spectators)),
            "benchmark": self.benchmark and asdict(self.benchmark),
        }

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [(str(result.process), estimate_words(result.process_fidelity) or "not determined") for result in self]
        warnings = dict.fromkeys(warning for result in self for warning in result.warnings)
        title = f"Process fidelities of a gate set, from {plural(self.circuits, 'circuit')}"
        return title, [*rows, *(("warning", warning) for warning in warnings)]
