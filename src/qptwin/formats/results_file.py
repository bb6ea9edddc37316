"""Results on disk, with the counts and calibration that they came from."""

import math
from collections.abc import Iterable
from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin._files import PathLike, check_output, open_archive, save_archive
from qptwin._version import __version__
from qptwin.analysis.details import Details, InSet, Physical, Repeated
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.instrument.figures import Measurement
from qptwin.analysis.leak import Leak
from qptwin.analysis.pulse_errors import PulseError
from qptwin.analysis.result import OTHER_ESTIMATES, Result
from qptwin.analysis.review import Review
from qptwin.analysis.states.result import StateResult
from qptwin.estimators.fit import Depth
from qptwin.estimators.gauss_newton.set_fit import SetFit
from qptwin.estimators.job import Job, Settings
from qptwin.estimators.misfit import GoodnessOfFit
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import LABELS, Counts
from qptwin.experiment.design import Design, design_arrays, design_of_vectors, shared_design
from qptwin.experiment.known import Population
from qptwin.experiment.sequences import SetCounts, SetGate, SetInstrument, Step, Word
from qptwin.formats.stored_states import state_entry, state_of
from qptwin.quantum.channel import Channel
from qptwin.quantum.instrument import Instrument

KIND, FORMAT = "qptwin results", 4

_CHANNELS = ("channel", "unconstrained", "error_matrix")
_FIDELITIES = ("process_fidelity", *(name for name in OTHER_ESTIMATES if name != "aligned_fidelity"))
_OF_SOLVER = ("channel_fidelity", "converged", "iterations")
_SET_ARRAYS = ("parameters", "steps", "votes", "held", "misfits", "expected")
_SET_PLAIN = ("deviance", "converged", "iterations", "sigmas")
_JOB = ("method", "source", "error", "malformed", "has_partner", "revision")
_CALIBRATION = ("label", "from_matrices", "origin", "is_fresh", "readout_only")


def save_results(path: PathLike, results: Result | StateResult | Iterable[Result] | Iterable[StateResult]) -> None:
    """Save results whole. `load_results` gives them back, with no need for the counts file or the twin.

    Args:
        path: The file, a zip of JSON and NumPy arrays. Anything else at that path is first kept beside it.
        results: What `fit` or `state` gave.

    >>> import qptwin
    >>> qptwin.save_results("x90.qpt", qptwin.fit(qptwin.simulate("X90")))
    >>> [result.method for result in qptwin.load_results("x90.qpt")]
    ['std', 'em']
    """
    listed: list[Any] = [results] if isinstance(results, Result | StateResult) else list(results)
    write_results(check_output(path, {result.source for result in listed}), listed, "")


def load_results(path: PathLike) -> list[Any]:
    """The results that `save_results`, or `--save`, wrote: each a `Result` or a `StateResult`.

    Nothing in the file is unpickled or run. A file of any earlier release opens, with the numbers that it had.

    >>> import qptwin
    >>> qptwin.save_results("x90.qpt", qptwin.fit(qptwin.simulate("X90")))
    >>> [result.method for result in qptwin.load_results("x90.qpt")]
    ['std', 'em']
    """
    return read_results(path)[0]


def load_processes(path: PathLike) -> list[Result]:
    """The results in a file, which must all be of processes."""
    results = load_results(path)
    if any(isinstance(result, StateResult) for result in results):
        raise InputError(f"{path}: these are results of states, and this needs those of processes.")
    return results


def write_results(path: PathLike, results: Iterable[Result | StateResult], fingerprint: str) -> None:
    writer = _Writer()
    entries = [writer.result(result) for result in results]
    header = {"qptwin": __version__, "fingerprint": fingerprint, "results": entries, **writer.tables}
    # A batch names its files itself, so whatever is there is its own, however damaged.
    save_archive(path, KIND, FORMAT, header, {"numbers": writer.numbers}, overwrite=bool(fingerprint))


def read_results(path: PathLike) -> tuple[list[Any], str]:
    """The results, and the fingerprint of the inputs that a batch stored with them."""
    with open_archive(path, KIND, FORMAT) as (header, arrays):
        reader = _Reader(header, arrays["numbers"])
        entries = header["results"] if header["format"] >= 3 else map(_migrate, header["results"])
        return list(map(reader.result, entries)), header["fingerprint"]


def _migrate(entry: dict[str, Any]) -> dict[str, Any]:
    """A result of format 1 or 2 in today's. What is worked out later, such as its probes, comes out as it did then."""
    job, other = entry["job"], entry["calibration"]
    job["revision"] = 2 if job.get("pulses_first") else 1
    if other is not None:
        label = other["label"]
        other |= {
            "is_fresh": label.startswith(("own run", "twin and ")),
            "readout_only": label.endswith("readout only"),
        }
        other |= {"origin": other.get("origin", ""), "shares": other.get("shares", ())}
    return entry


def _aligned_entry(aligned: Estimate | None) -> dict[str, Any]:
    return {"aligned": aligned and asdict(aligned), "no_result": isinstance(aligned, NoResult)}


def _aligned_of(entry: dict[str, Any]) -> Estimate | None:
    return (NoResult if entry["no_result"] else Estimate)(**entry["aligned"]) if entry["aligned"] else None


def _word_entry(word: Word) -> list[Any]:
    return [germ if power == 1 else (germ, power) for germ, power in word]


def _word_of(entry: list[Any]) -> Word:
    return tuple(Step(step, 1) if isinstance(step, str) else Step(*step) for step in entry)


class _Writer:
    """Turns objects into JSON, and their arrays into one run of numbers. What results share is stored once."""

    def __init__(self) -> None:
        self.tables: dict[str, list[Any]] = {"designs": [], "counts": [], "sets": []}
        self.numbers: list[Array] = []
        self._size = 0
        self._seen: dict[int, tuple[object, Any]] = {}

    def _array(self, array: Array | None) -> Any:
        if array is None:
            return None
        if id(array) not in self._seen:
            self._seen[id(array)] = array, [self._size, *array.shape]
            self.numbers.append(array)
            self._size += array.size
        return self._seen[id(array)][1]

    def _append(self, table: str, item: object, entry: Any) -> int:
        self._seen[id(item)] = item, len(self.tables[table])
        self.tables[table].append(entry)
        return len(self.tables[table]) - 1

    def _design(self, design: Design) -> int:
        if id(design) in self._seen:
            return int(self._seen[id(design)][1])
        vectors = design_arrays(design) if design.is_calibrated else ()
        entry = {"preps": design.preps, "meas": design.meas, "vectors": [self._array(v) for v in vectors]}
        return self._append("designs", design, entry | {"levels": design.levels})

    def _counts(self, counts: Counts) -> int:
        if id(counts) in self._seen:
            return int(self._seen[id(counts)][1])
        entry = {name: getattr(counts, name) for name in LABELS} | {
            "design": self._design(counts.design),
            "array": self._array(counts.array),
            "intensities": not counts.is_counted,
            "shots": None if counts.is_counted else self._array(counts.shots),
            "lost": self._array(counts.lost),
            "leaks": counts.leaks and {digits: self._array(part) for digits, part in counts.leaks.items()},
            "mid": counts.mid and {bits: self._array(part) for bits, part in counts.mid.items()},
            "calibration": counts.calibration and self._counts(counts.calibration),
            "circuits": None if counts.circuits is None else counts.circuits.tolist(),
        }
        return self._append("counts", counts, entry)

    def _channel(self, channel: Channel | None) -> Any:
        if isinstance(channel, Instrument):
            return {bits: self._channel(each) for bits, each in channel.maps.items()}
        return None if channel is None else self._array(channel.ptm)

    def _repeated(self, repeated: Repeated) -> dict[str, Any]:
        return {
            "depths": [astuple(depth) for depth in repeated.depths],
            "probes": self._design(repeated.probes),
            **_aligned_entry(repeated.aligned),
        }

    def _set(self, fit: SetFit) -> int:
        if id(fit) in self._seen:
            return int(self._seen[id(fit)][1])
        data = fit.data
        entry = {
            "gates": [(gate.label, self._array(gate.target), gate.is_virtual) for gate in data.gates],
            "words": list(map(_word_entry, data.words)),
            "instruments": list(map(self._set_instrument, data.instruments)),
            "counts": self._array(data.counts),
            "goodness": fit.goodness and vars(fit.goodness),
            **{name: getattr(data, name) for name in ("lines", "texts", "source", "notes")},
            **{name: self._array(getattr(fit, name)) for name in _SET_ARRAYS},
            **{name: getattr(fit, name) for name in _SET_PLAIN},
        }
        return self._append("sets", fit, entry)

    def _set_instrument(self, one: SetInstrument) -> list[Any]:
        sides = [list(map(_word_entry, pair)) for pair in one.sides]
        return [one.label, self._channel(one.target), one.outcomes, sides, self._array(one.counts)]

    def _in_set(self, member: InSet) -> dict[str, Any]:
        return {"set": self._set(member.whole), "index": member.index, **_aligned_entry(member.aligned)}

    def result(self, result: Result | StateResult) -> Any:
        if isinstance(result, StateResult):
            return state_entry(result, self._array, self._counts)
        job, other, chi, kept = result.job, result.job.calibration, result.chi_stderr, result.survival_operator
        calibration = other and {
            "counts": self._counts(other.counts),
            **{name: getattr(other, name) for name in _CALIBRATION},
            "modes": self._array(other.modes),
            "draws": self._array(other.draws),
            "notes": other.notes,
            "shares": other.shares,
        }
        return {
            "job": {name: getattr(job, name) for name in (*_JOB, "notes", "populations", "hides_leak")},
            "counts": self._counts(job.counts),
            "settings": vars(job.settings),
            "target": self._channel(job.target),
            "calibration": calibration,
            "powers": [(depth, self._counts(run)) for depth, run in job.powers],
            "repeated": result.details.repeated and self._repeated(result.details.repeated),
            "in_set": result.details.in_set and self._in_set(result.details.in_set),
            **{name: getattr(result, name) for name in ("error", *_OF_SOLVER, "warnings", "gauge_range")},
            **{name: self._channel(getattr(result, name)) for name in _CHANNELS},
            **{name: (v := getattr(result, name)) and vars(v) for name in (*_FIDELITIES, "goodness_of_fit")},
            "no_result": [name for name in _FIDELITIES if isinstance(getattr(result, name), NoResult)],
            "pulses": [pulse.to_dict() for pulse in result.pulses],
            "phases": result.phases,
            "leak": result.leak and vars(result.leak),
            "measurement": result.measurement and asdict(result.measurement),
            "survival_operator": self._array(None if kept is None else np.ascontiguousarray(kept).view(float)),
            "calibration_stderr": result.details.calibration_stderr,
            "shifts": self._array(result.details.shifts),
            "ptm_stderr": self._array(result.ptm_stderr),
            "chi_stderr": self._array(None if chi is None else chi.view(float)),
        }


class _Reader:
    def __init__(self, header: dict[str, Any], numbers: Array) -> None:
        self._numbers = numbers
        self._designs = [self._design(entry) for entry in header["designs"]]
        self._counts: list[Counts] = []
        for entry in header["counts"]:
            self._counts.append(self._run(entry))
        self._sets = [self._set(entry) for entry in header.get("sets", ())]

    def _run(self, entry: dict[str, Any]) -> Counts:
        return Counts(
            self._array(entry["array"]),
            self._designs[entry["design"]],
            shots=self._array(entry["shots"]),
            lost=self._array(entry.get("lost")),
            leaks=entry.get("leaks") and {digits: self._array(part) for digits, part in entry["leaks"].items()},
            mid=entry.get("mid") and {bits: self._array(part) for bits, part in entry["mid"].items()},
            calibration=None if entry.get("calibration") is None else self._counts[entry["calibration"]],
            **{name: entry[name] for name in (*LABELS, "intensities", "circuits") if name in entry},
        )

    def _array(self, entry: list[int] | None) -> Any:
        return entry and self._numbers[entry[0] : entry[0] + math.prod(entry[1:])].reshape(entry[1:])

    def _design(self, entry: dict[str, Any]) -> Design:
        labels = tuple(entry["preps"]), tuple(entry["meas"])
        vectors = list(map(self._array, entry["vectors"]))
        return design_of_vectors(*labels, *vectors) if vectors else shared_design(*labels, entry.get("levels", 2))

    def _channel(self, entry: list[int] | dict[str, list[int]] | None) -> Any:
        if isinstance(entry, dict):
            return Instrument({bits: self._channel(each) for bits, each in entry.items()})
        return entry and Channel(self._array(entry))

    def _repeated(self, entry: dict[str, Any]) -> Repeated:
        depths = tuple(Depth(*depth) for depth in entry["depths"])
        return Repeated(depths, self._designs[entry["probes"]], _aligned_of(entry))

    def _set(self, entry: dict[str, Any]) -> SetFit:
        gates = tuple(SetGate(label, self._array(target), is_virtual) for label, target, is_virtual in entry["gates"])
        words = tuple(map(_word_of, entry["words"]))
        instruments = tuple(map(self._set_instrument, entry.get("instruments", ())))
        lines, texts, notes = (tuple(entry[name]) for name in ("lines", "texts", "notes"))
        return SetFit(
            SetCounts(gates, lines, texts, words, self._array(entry["counts"]), entry["source"], notes, instruments),
            goodness=entry["goodness"] and GoodnessOfFit(**entry["goodness"]),
            **{name: self._array(entry[name]) for name in _SET_ARRAYS},
            **{name: entry[name] for name in _SET_PLAIN},
        )

    def _set_instrument(self, entry: list[Any]) -> SetInstrument:
        label, target, outcomes, sides, counts = entry
        words = tuple((_word_of(before), _word_of(after)) for before, after in sides)
        return SetInstrument(label, self._channel(target), tuple(outcomes), words, self._array(counts))

    def result(self, entry: dict[str, Any]) -> Any:
        if entry.get("kind") == "state":
            return state_of(entry, self._array, self._counts)
        other = entry["calibration"]
        calibration = other and Calibration(
            self._counts[other["counts"]],
            modes=self._array(other["modes"]),
            draws=self._array(other["draws"]),
            notes=tuple(other["notes"]),
            shares=tuple(map(tuple, other["shares"])),
            **{name: other[name] for name in _CALIBRATION},
        )
        job = Job(
            counts=self._counts[entry["counts"]],
            settings=Settings(**entry["settings"]),
            target=self._channel(entry["target"]),
            calibration=calibration,
            powers=tuple((depth, self._counts[run]) for depth, run in entry.get("powers", ())),
            notes=tuple(entry["job"]["notes"]),
            hides_leak=entry["job"].get("hides_leak", False),
            populations=tuple(each and Population(*each) for each in entry["job"].get("populations", ())),
            **{name: entry["job"][name] for name in _JOB},
        )
        gauge, fit, chi = entry["gauge_range"], entry["goodness_of_fit"], self._array(entry["chi_stderr"])
        pulses = tuple(map(PulseError.from_dict, entry.get("pulses", ())))
        review = Review(gauge and (gauge[0], gauge[1]), fit and GoodnessOfFit(**fit), tuple(entry["warnings"]), pulses)
        errors = self._array(entry["ptm_stderr"]), None if chi is None else chi.copy().view(complex)
        repeated = self._repeated(entry["repeated"]) if entry.get("repeated") else None
        member = entry.get("in_set")
        in_set = member and InSet(self._sets[member["set"]], member["index"], _aligned_of(member))
        values = {name: self._channel(entry[name]) for name in _CHANNELS}
        physical = Physical(values.pop("channel"), **{name: entry[name] for name in _OF_SOLVER})
        shifts = self._array(entry["shifts"])
        details = Details(entry["calibration_stderr"], shifts, review, *errors, repeated, in_set, physical)
        values |= {name: entry.get(name) and Estimate(**entry[name]) for name in _FIDELITIES}
        values |= {name: NoResult(**entry[name]) for name in entry.get("no_result", ())}
        phases, kept = entry.get("phases"), self._array(entry.get("survival_operator"))
        values |= {
            "phases": phases and tuple(phases),
            "leak": entry.get("leak") and Leak(**entry["leak"]),
            "measurement": entry.get("measurement") and Measurement.from_dict(entry["measurement"]),
            "survival_operator": None if kept is None else kept.copy().view(complex),
        }
        return Result(job, entry["error"], **values, details=details)
