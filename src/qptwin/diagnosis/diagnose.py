"""The diagnosis of a result."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from html import escape
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.analysis.draws import changes, estimate_of
from qptwin.analysis.gauge import phase_changes
from qptwin.analysis.job import Job
from qptwin.analysis.pulse_errors import PulseError, pulse_errors
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.result import Result
from qptwin.analysis.solve import solve
from qptwin.analysis.summary import mean_of
from qptwin.diagnosis.diamond import MAX_DIAMOND_QUBITS, diamond_distance
from qptwin.diagnosis.gate import Term, coefficients, terms_of
from qptwin.diagnosis.repeated import repeated_findings
from qptwin.diagnosis.spam import PairSpam, QubitSpam, SpamFeatures, spam_of
from qptwin.experiment.counts import Counts, pool
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.metrics import overlap, unitarity
from qptwin.quantum.rotations import nearest_unitary
from qptwin.solvers.power import logarithm

_TERMS_SHOWN = 8
_TOO_FAR = "The gate is too far from its target, or too noisy, to have an error generator."


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What is wrong with a gate and its SPAM. What could not be worked out is None or empty; `notes` says why."""

    terms: tuple[Term, ...]
    nearest_unitary: Array
    coherent_infidelity: Quantity | None
    """The process infidelity that a perfect unitary correction would remove."""
    incoherent_infidelity: Quantity
    unitarity: Quantity
    diamond_distance: float | None
    """Of the fitted channel, whose shot noise inflates it."""
    spam: tuple[QubitSpam, ...]
    correlations: tuple[PairSpam, ...]
    notes: tuple[str, ...]
    pulses: tuple[PulseError, ...] = ()
    loss: Quantity | None = None
    """The share of shots that the gate loses. The other figures are of those that it keeps."""

    @property
    def headline(self) -> str:
        """The error that costs the most fidelity, among those that neither noise nor the gauge could explain."""
        worst = self.terms[0] if self.terms else None
        rival = worst.infidelity if worst is not None and not worst.may_be_spam else 0
        if self.loss is not None and self.loss.value > max(rival, 3 * (self.loss.stderr or 1e-9)):
            return f"Largest error: the loss of {self.loss.percent()} of the shots."
        if worst is None or worst.may_be_spam or worst.infidelity < 1e-9:
            return "No single error stands out of the noise and the gauge."
        if worst.size.stderr is None:
            return f"Largest error: {worst.words}. Without shot numbers, it may be noise."
        if not worst.significant:
            return "No single error stands out of the noise and the gauge."
        return f"Largest error: {worst.words}{'' if worst.gauge_shift is not None else ', SPAM errors included'}."

    @property
    def coherent_share(self) -> float | None:
        """The coherent part of the infidelity, from 0 to 1. None if the infidelity is lost in the noise."""
        if self.coherent_infidelity is None:
            return None
        total = self.coherent_infidelity.value + self.incoherent_infidelity.value
        return (
            min(self.coherent_infidelity.value / total, 1.0)
            if total > 2 * (self.incoherent_infidelity.stderr or 1e-9)
            else None
        )

    def tables(self) -> list[tuple[str, list[list[str]]]]:
        """Titled tables of text, each with a header row."""
        errors = [
            [term.words, _cost_words(term), _noise_words(term), _gauge_words(term)] for term in _shown(self.terms)
        ]
        share = self.coherent_share
        budget: list[list[object]] = [
            ["coherent process infidelity", self.coherent_infidelity and self.coherent_infidelity.percent()],
            ["incoherent process infidelity", self.incoherent_infidelity.percent()],
            ["lost shots", self.loss and self.loss.percent()],
            ["coherent share", share is not None and f"{100 * share:.0f} %"],
            ["unitarity", self.unitarity.text()],
            [
                "diamond distance of the fitted channel",
                self.diamond_distance is not None and f"{self.diamond_distance:.4f}",
            ],
        ]
        singles = [
            [
                str(s.qubit),
                *(q.percent() for q in (s.incoherent, s.coherent, s.one_for_zero, s.zero_for_one, s.asymmetry)),
            ]
            for s in self.spam
        ]
        pairs = [
            [f"{p.qubits[0]}, {p.qubits[1]}", *(q.percent() for q in (*p.crosstalk, p.joint_flips))]
            for p in self.correlations
        ]
        pulses = [[pulse.words, pulse.phase.text("°", sign="+")] for pulse in self.pulses]
        tables = [
            ("gate errors, costliest first", [["term", "infidelity", "above noise", "depends on the gauge"], *errors]),
            ("error budget", [["", "value"], *([str(name), str(text)] for name, text in budget if text)]),
            ("pulses, corrected for", [["angle", "phase error"], *pulses]),
            (
                "SPAM of each qubit",
                [["qubit", "incoherent", "coherent", "0 read as 1", "1 read as 0", "asymmetry"], *singles],
            ),
            (
                "SPAM between qubits",
                [["qubits", "first follows second", "second follows first", "joint flips"], *pairs],
            ),
        ]
        return [(title, rows) for title, rows in tables if len(rows) > 1]

    def to_dict(self) -> dict[str, Any]:
        unitary = {"real": self.nearest_unitary.real.tolist(), "imag": self.nearest_unitary.imag.tolist()}
        return asdict(self) | {
            "nearest_unitary": unitary,
            "coherent_share": self.coherent_share,
            "headline": self.headline,
        }

    def __repr__(self) -> str:
        lines = [self.headline]
        for title, rows in self.tables():
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += [title, *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return (
                "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"
            )

        tables = (
            f"<table><caption>{title}</caption>{row(rows[0], 'th')}{''.join(row(r, 'td') for r in rows[1:])}</table>"
            for title, rows in self.tables()
        )
        return "".join([f"<p>{escape(self.headline)}</p>", *tables, *(f"<p>{escape(note)}</p>" for note in self.notes)])


def _shown(terms: tuple[Term, ...]) -> list[Term]:
    """The first three, and any other that is significant or, without shot numbers, is not zero."""
    notable = (t.significant or (t.size.stderr is None and t.infidelity > 1e-6) for t in terms)
    return [term for k, (term, shown) in enumerate(zip(terms, notable, strict=True)) if k < 3 or shown][:_TERMS_SHOWN]


def _cost_words(term: Term) -> str:
    """To a thousandth of a per cent; a smaller cost that is real gets two figures."""
    percent = 100 * term.infidelity
    digits = int(np.clip(1 - np.floor(np.log10(percent)), 3, 7)) if term.significant and percent > 0 else 3
    return f"{percent:.{digits}f} %"


def _noise_words(term: Term) -> str:
    return "unknown" if term.size.stderr is None else "yes" if term.significant else "no"


def _gauge_words(term: Term) -> str:
    if not term.gauge_dependent:
        return "no"
    if term.gauge_shift is None:
        return "yes"
    shift = f"{term.gauge_shift:.2f}°" if term.kind == "hamiltonian" else f"{100 * term.gauge_shift:.2f} %"
    return f"yes, moves by {shift}" + ": may be SPAM" * term.may_be_spam


def diagnose(results: Result | Sequence[Result], *, diamond: bool | None = None) -> Diagnosis:
    """Say what is wrong with a gate and with its SPAM. Several runs of one gate are added up first.

    It always works from the unconstrained estimate with the `split` correction, which is unbiased. A result of
    repeated gates is diagnosed from all its depths.

    Args:
        results: One result, or the runs of one gate with one method.
        diamond: Whether to compute the diamond distance. By default it is, up to three qubits.

    >>> import qptwin
    >>> data = qptwin.simulate("X93", qptwin.Device(depolarizing=0.03), shots=None)
    >>> diagnose(qptwin.fit(data["X93"], identity=data["identity"], target="X90")).terms[0].words
    'X over-rotation 3.00°'
    """
    runs = [results] if isinstance(results, Result) else list(results)
    job = one_job(runs)
    if job.powers:
        result, fields = repeated_findings(job)
        distance, notes = _distance(result, diamond)
        notes = _notes(job, fields["terms"], len(runs)) + [_TOO_FAR] * (not fields["terms"]) + notes
        return Diagnosis(**fields, diamond_distance=distance, notes=tuple(notes))
    [result] = solve([job])
    if result.channel is None:
        raise InputError(str(result.error))
    job, notes = result.job, []
    estimate = estimate_of(job)
    scale, other = max(estimate.ptm[0, 0, 0], 1e-9), job.calibration
    ptm = estimate.ptm[0] / scale
    unitary = nearest_unitary(ptm)
    nearest = unitary_to_ptm(unitary)
    target = nearest if job.target is None else job.target.ptm / job.target.ptm[0, 0]
    undo = np.linalg.pinv(target)
    generator = logarithm(ptm @ undo) if np.allclose(undo @ target, np.eye(len(ptm))) else None
    features = SpamFeatures(job.counts.design)
    spam = None if other is None else features(estimate.raw[:, 1], estimate.tables[:, 1])[0]

    drawn: defaultdict[str, list[Array]] = defaultdict(list)
    for change in changes(job, estimate) if job.has_shots else ():
        moved, raw = estimate.response(change)
        moved = (moved - ptm * moved[:, :1, :1]) / scale
        drawn["nearest"].append(overlap(moved, nearest))
        drawn["target"].append(overlap(moved, target))
        drawn["unitarity"].append((unitarity(ptm + moved) - unitarity(ptm - moved)) / 2)
        drawn["noise"].append(unitarity(moved))
        drawn["rotation"].append((coefficients(moved @ nearest.T)[:, 0] ** 2).sum(axis=1))
        if generator is not None:
            drawn["terms"].append(coefficients(generator.derivative(moved @ undo)))
        if spam is not None:
            drawn["spam"].append(features(estimate.raw[:, 1] + raw[:, 1], estimate.tables[:, 1] + change[:, 1]) - spam)
    noise = {name: np.concatenate(pieces) for name, pieces in drawn.items()}

    terms: tuple[Term, ...] = ()
    if generator is None:
        notes.append(_TOO_FAR)
    else:
        at_ends = None
        if other is not None:
            ends = np.array([estimate.in_gauge(share)[0] for share in (0, 1)]) / scale
            if estimate.pulses is not None:
                ends = np.concatenate([ends, ptm + phase_changes(ptm)])
            at_ends = coefficients(generator.value + generator.derivative((ends - ptm) @ undo))
        terms = terms_of(coefficients(generator.value), noise.get("terms"), at_ends, target)

    # Noise alone moves the nearest unitary, and so adds this much to the fidelity with it.
    found = float(overlap(ptm, nearest))
    gain = noise["rotation"] / max(found, 0.1) if noise else np.zeros(1)
    coherent, incoherent = None, Quantity.of(1 - found + gain.mean(), noise.get("nearest"))
    if job.target is not None and job.target.is_unitary and result.process_fidelity is not None:
        size = max(found - float(overlap(ptm, target)) - gain.mean(), 0)
        coherent = Quantity.of(size, noise["nearest"] - noise["target"] + gain - gain.mean() if noise else None)
        incoherent = replace(incoherent, value=1 - result.process_fidelity.unclipped - size)
    purity = Quantity.of(unitarity(ptm) - (noise["noise"].mean() if noise else 0), noise.get("unitarity"))

    distance, failures = _distance(result, diamond)
    singles, pairs = ((), ()) if spam is None else spam_of(result.qubits, spam, noise.get("spam"))
    notes = [*_notes(job, terms, len(runs)), *notes, *failures]
    [pulses] = pulse_errors(estimate, has_shots=job.has_shots)
    kept = mean_of(runs, "survival")
    loss = None if kept is None else Quantity(1 - kept.unclipped, kept.stderr)
    return Diagnosis(terms, unitary, coherent, incoherent, purity, distance, singles, pairs, tuple(notes), pulses, loss)


def _distance(result: Result, wanted: bool | None) -> tuple[float | None, list[str]]:
    """The diamond distance, or a note on why it failed."""
    wanted = result.qubits <= MAX_DIAMOND_QUBITS if wanted is None else wanted
    if not wanted or result.channel is None or result.target is None or result.job.settings.lossy:
        return None, []
    try:
        return diamond_distance(result.channel, result.target), []
    except InputError as error:
        return None, [f"No diamond distance. {error}"]


def one_job(results: list[Result]) -> Job:
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError("diagnose takes a result of fit, or several of one gate.")
    for result in results:
        if result.error is not None:
            raise InputError(result.error)
    first, jobs = results[0].job, [result.job for result in results]
    goals = {None if job.target is None else job.target.ptm.tobytes() for job in jobs}
    if len({(r.source, r.process, r.physical_qubits, r.together, r.sweep, r.method) for r in results}) > 1 or (
        len(goals) > 1 and not first.settings.free_phases
    ):
        raise InputError("Only runs of one gate, with one target and one method, can be diagnosed together.")
    other = first.calibration
    if other is not None and len(jobs) > 1:
        counts = pool(list(dict.fromkeys(job.calibration.counts for job in jobs if job.calibration is not None)))
        other = (
            replace(other, counts=counts)
            if counts.design == other.counts.design
            else replace(other, counts=counts, modes=None, draws=None)
        )
    estimator = "lstsq" if first.settings.estimator == "linear" else first.settings.estimator
    unitary = first.target is not None and first.target.is_unitary
    settings = replace(first.settings, correction="split", estimator=estimator, error_bars=unitary)
    by_depth: defaultdict[int, list[Counts]] = defaultdict(list)
    for depth, run in (power for job in jobs for power in job.powers):
        by_depth[depth].append(run)
    powers = tuple((depth, pool(by_depth[depth])) for depth in sorted(by_depth))
    counts = powers[0][1] if powers else pool([job.counts for job in jobs])
    return replace(first, counts=counts, calibration=other, settings=settings, powers=powers)


def _notes(job: Job, terms: tuple[Term, ...], runs: int) -> list[str]:
    gauged = any(term.gauge_dependent for term in _shown(terms))
    corrected = job.calibration is not None or bool(job.powers)
    notes = {
        f"The {runs} runs were added up, so drift between them counts as incoherent error.": runs > 1,
        "There is no identity run, so these errors include those of the SPAM.": not corrected,
        "Only the readout was calibrated, so these errors include those of the pulses.": job.readout_only
        and not job.powers,
        "There is no target, so errors are relative to the nearest unitary.": job.target is None,
        "There are no shot numbers, so small terms may be noise.": not job.has_shots,
        "No single error term stands out of the shot noise.": bool(terms)
        and job.has_shots
        and not any(term.significant for term in terms),
        "An error of the probes can mimic a term that depends on the gauge.": gauged,
        "It moves by the figure shown over all prep shares, and common phases of the pulses.": gauged and corrected,
        "SPAM figures are of preparation and readout together; no data can tell the two apart.": corrected,
    }
    return [note for note, applies in notes.items() if applies]
