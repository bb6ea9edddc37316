"""What qubits that play at the same time do to each other's gates."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from math import hypot
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, shortlist
from qptwin._progress import progress
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.quantity import Quantity, noise_threshold
from qptwin.analysis.result import Result
from qptwin.analysis.summary import Gate, gates_of, mean_over_runs
from qptwin.diagnosis.gate import stochastic_name
from qptwin.diagnosis.runs import one_job
from qptwin.diagnosis.sparse import SparseTerms, sparse_terms
from qptwin.estimators.choice import fit_of, prepare_job
from qptwin.estimators.fit import draw_count
from qptwin.estimators.stack import threads_for
from qptwin.experiment.neighbours import Group, group_words, is_across, split_across
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.paulis import pauli_labels
from qptwin.quantum.rotations import nearest_unitary

_METHODS = ("rep", "em", "ml", "std")
_KINDS = ("hamiltonian", "stochastic")
_TERMS_NAMED = 3


@dataclass(frozen=True)
class CrosstalkTerm:
    """A term of the error generator that other qubits add: a rotation exp(−iθP/2) in degrees, or a rate of P."""

    kind: str
    """Either "hamiltonian" or "stochastic"."""
    pauli: str
    """P, such as "ZZ", in the order of the physical qubits."""
    size: Quantity
    """The angle in degrees, or the rate."""
    significant: bool
    """Whether it stands out of the shot noise, allowing for all the comparisons made."""
    words: str
    """The term in words."""


@dataclass(frozen=True)
class Crosstalk:
    """One group's gate together with others, less the same gate alone; or the coupling across two groups.

    >>> import qptwin
    >>> data = qptwin.simulate("X90", qptwin.Device.a())
    >>> runs = [run.replace(physical_qubits=[3], together=together) for run in data for together in (False, True)]
    >>> [comparison] = qptwin.crosstalk(qptwin.fit(qptwin.Dataset(runs)))
    >>> comparison.physical_qubits, comparison.difference.value, comparison.to_dict()["significant"]
    ((3,), 0.0, False)
    """

    process: str
    """The gate's name."""
    physical_qubits: Group
    """The group, or the two ends of the coupler."""
    between: tuple[Group, ...] | None
    """For a coupler between groups, the two that played the gate. Its fidelities are None."""
    alone: Estimate | None
    """The process fidelity while the other qubits idle."""
    together: Estimate | None
    """The same while they play too."""
    difference: Quantity | None
    """Together less alone."""
    terms: tuple[CrosstalkTerm, ...]
    """The significant ones first, each part in order of size in standard errors."""
    significant: bool
    """Whether the difference or a term stands out, allowing for all the comparisons made."""
    words: str
    """The finding in words."""

    def to_dict(self) -> dict[str, Any]:
        """An entry of `crosstalk` in what `qptwin fit --json` prints."""
        return asdict(self)

    def __str__(self) -> str:
        return f"{self.process} on {_where(self.physical_qubits)}: {self.words}"


def crosstalk(results: Sequence[Result]) -> list[Crosstalk]:
    """Compare the gates that were measured both alone and together, as `run_on_qiskit(crosstalk=True)` does.

    With $G = e^L T$ for the target $T$, a group's terms are those of $L_{together} - L_{alone}$. Each side is corrected
    with its own identity run, so crosstalk in the readout or the probes does not count. For a run across a coupler, $T$
    is the nearest product of one-qubit gates, and the terms are those of $L$ that act on both qubits.

    Args:
        results: What `fit` gave for the counts.

    Returns:
        One entry for each group and coupler, with the significant ones first.

    >>> import qptwin
    >>> runs = [
    ...     counts.replace(physical_qubits=[3], together=gate == "X92", process=counts.process.replace("92", "90"))
    ...     for gate in ("X90", "X92")
    ...     for counts in qptwin.simulate(gate, qptwin.Device(), shots=10**6)
    ... ]
    >>> [comparison] = qptwin.crosstalk(qptwin.fit(qptwin.Dataset(runs)))
    >>> comparison.significant, comparison.terms[0].pauli, round(comparison.terms[0].size.value)
    (True, 'X', 2)
    """
    if isinstance(results, Result) or not all(isinstance(result, Result) for result in results):
        raise InputError("crosstalk takes the list of results that fit gives for a data set or a file.")
    pairs = _alone_and_together(gates_of([result for result in results if result.levels == 2]))  # its terms are Paulis
    tests = sum(2 * 4 ** together[0].qubits for _, together in pairs)
    comparisons = []
    with progress("Looking for crosstalk", len(pairs)) as advance:
        for alone, together in pairs:
            limit = noise_threshold(tests, draw_count(together[0].job))
            comparisons.append(
                _coupling_across(together, limit) if alone is None else _compare_with_alone(alone, together, limit)
            )
            advance(1)
    couplings = [each for each in comparisons if each.between and each.significant]
    comparisons = [_mention_coupling(each, couplings) for each in comparisons]
    return sorted(comparisons, key=lambda each: (not each.significant, each.between is None))


def _alone_and_together(gates: list[Gate]) -> list[tuple[list[Result] | None, list[Result]]]:
    """The runs alone and together of each gate that has both, by one method. A run across has none alone."""

    def usable(gate: Gate, method: str) -> list[Result]:
        fitted = (result for result in gate.by_method.get(method, ()) if result.error is None)
        return [result for result in fitted if not isinstance(result.process_fidelity, NoResult)]

    def key(gate: Gate) -> tuple[object, ...]:
        return gate.process, gate.results[0].physical_qubits, gate.results[0].sweep

    singles: dict[tuple[object, ...], list[Gate]] = {}
    for gate in gates:
        if not gate.results[0].together:
            singles.setdefault(key(gate), []).append(gate)
    pairs: list[tuple[list[Result] | None, list[Result]]] = []
    for gate in (gate for gate in gates if gate.results[0].together and gate.results[0].physical_qubits):
        if is_across(gate.results[0].job.counts):
            pairs += [(None, runs) for method in _METHODS if (runs := usable(gate, method))][:1]
            continue
        others = singles.get(key(gate), [])
        others = [other for other in others if other.source == gate.source] or others
        sides = [(usable(others[0], method), usable(gate, method)) for method in _METHODS if len(others) == 1]
        pairs += [(alone, together) for alone, together in sides if alone and together][:1]
    return pairs


def _compare_with_alone(alone: list[Result], together: list[Result], limit: float) -> Crosstalk:
    """What changes in a gate when others play. `limit` is the number of standard errors that counts."""
    first = together[0]
    target = unitary_to_ptm(_nearest_unitary_of(alone)) if first.target is None else first.target.ptm
    before, after = _terms(alone, target), _terms(together, target)
    terms = []
    if before is not None and after is not None:
        errors = None if before.errors is None or after.errors is None else np.hypot(before.errors, after.errors)
        change = SparseTerms(after.values - before.values, errors, after.gauge_shifts - before.gauge_shifts)
        terms = _judge_terms(change, limit, first)
    means = [None if mean is None else mean.process_fidelity for mean in map(mean_over_runs, (alone, together))]
    difference = None
    if means[0] is not None and means[1] is not None:
        difference = _difference(*(Quantity(mean.unclipped, mean.stderr) for mean in (means[1], means[0])))
    differs = difference is not None and _sigmas(difference) > limit
    ranked = _rank_terms(terms)
    words = _significant_words(ranked) or ("no single term stands out" if differs else _words_for_no_finding(ranked))
    words += "; SPAM errors included" * (first.method == "std")
    significant = differs or any(term.significant for term in terms)
    qubits = first.physical_qubits or ()
    return Crosstalk(str(first.process), qubits, None, means[0], means[1], difference, ranked, significant, words)


def _coupling_across(runs: list[Result], limit: float) -> Crosstalk:
    """The terms that act on both ends of a coupler while its qubits play gates of their own."""
    first = runs[0]
    process, groups = split_across(first.process) or ("", ())
    left, _, right = np.linalg.svd(_nearest_unitary_of(runs).reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4))
    factors = [np.linalg.svd(part.reshape(2, 2)) for part in (left[:, 0], right[0])]
    estimates = _terms(runs, unitary_to_ptm(np.kron(*(u @ v for u, _, v in factors))))
    terms = _rank_terms(
        [] if estimates is None else [term for term in _judge_terms(estimates, limit, first) if "I" not in term.pauli]
    )
    significant = any(term.significant for term in terms)
    usual = "".join(f" ({term.words})" for term in terms if (term.kind, term.pauli) == ("hamiltonian", "ZZ"))
    words = _significant_words(terms) or _words_for_no_finding(terms) + usual
    return Crosstalk(process, first.physical_qubits or (), groups, None, None, None, terms, significant, words)


def _mention_coupling(comparison: Crosstalk, couplings: list[Crosstalk]) -> Crosstalk:
    """The comparison, with a remark if its finding may only be the trace of a coupling to a neighbour."""
    near = [each for each in couplings if comparison.physical_qubits in (each.between or ())]
    if comparison.between or not comparison.significant or not near:
        return comparison
    return replace(
        comparison, words=f"{comparison.words}; may come from the coupling of {_where(near[0].physical_qubits)}"
    )


def _nearest_unitary_of(runs: list[Result]) -> Array:
    return nearest_unitary(np.mean([run.unconstrained.ptm for run in runs if run.unconstrained is not None], axis=0))


def _terms(runs: list[Result], target: Array) -> SparseTerms | None:
    """The terms of the runs added up. If the runs scatter beyond shot noise, that gives the error."""

    def terms_of(some: list[Result]) -> SparseTerms | None:
        with threads_for(job := one_job(some)):
            return sparse_terms(fit_of([prepare_job(job)]), target)

    terms = terms_of(runs)
    each = [of_run.values for run in runs if len(runs) > 1 and (of_run := terms_of([run]))]
    if terms is None or terms.errors is None or len(each) < 2:
        return terms
    return replace(terms, errors=np.maximum(terms.errors, np.std(each, axis=0, ddof=1) / np.sqrt(len(each))))


def _difference(new: Quantity, old: Quantity) -> Quantity:
    error = None if new.stderr is None or old.stderr is None else hypot(new.stderr, old.stderr)
    return Quantity(new.value - old.value, error)


def _sigmas(size: Quantity, slack: float = 0.0) -> float:
    return (abs(size.value) - slack) / size.stderr if size.stderr else 0.0


def _judge_terms(terms: SparseTerms, limit: float, result: Result) -> list[CrosstalkTerm]:
    """Each term with its words. It is significant only if it stands out of the noise at every prep share."""
    slacks, verdicts = np.abs(terms.gauge_shifts).max(axis=0), []
    for (row, kind), (k, pauli) in product(enumerate(_KINDS), enumerate(pauli_labels(result.qubits)[1:])):
        size = Quantity(float(terms.values[row, k]), None if terms.errors is None else float(terms.errors[row, k]))
        active = tuple(q for q, letter in zip(result.physical_qubits or (), pauli, strict=True) if letter != "I")
        name, text = (
            (stochastic_name(pauli), size.text(" %", 100, sign="+")) if row else ("rotation", size.text("°", sign="+"))
        )
        words = f"{pauli.replace('I', '')} {name} {text} on {_where(active)}"
        if slacks[row, k] > (size.stderr or np.inf):
            shift = Quantity(slacks[row, k], None).text(*((" %", 100) if row else ("°",)))
            words += f" (of which {shift} may be SPAM)"
        verdicts.append(CrosstalkTerm(kind, pauli, size, bool(_sigmas(size, slacks[row, k]) > limit), words))
    return verdicts


def _rank_terms(terms: list[CrosstalkTerm]) -> tuple[CrosstalkTerm, ...]:
    return tuple(sorted(terms, key=lambda term: (not term.significant, -_sigmas(term.size))))


def _significant_words(terms: tuple[CrosstalkTerm, ...]) -> str:
    return shortlist([term.words for term in terms if term.significant], _TERMS_NAMED, "; ")


def _words_for_no_finding(terms: tuple[CrosstalkTerm, ...]) -> str:
    if not terms:
        return "the gate is too far from its target to tell"
    if terms[0].size.stderr is None:
        return "without shot numbers, nothing can be told from noise"
    return "nothing stands out of the noise"


def _where(qubits: Group) -> str:
    return f"qubit{'s' * (len(qubits) > 1)} {group_words(qubits)}"
