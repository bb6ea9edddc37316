"""Slips that show in a counts file itself: a mistyped number or name, rows pasted twice, runs added up."""

import math
import zlib
from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import plural, quoted
from qptwin.experiment.counts import Counts, words_for
from qptwin.experiment.probe_labels import NO_PREP, label_qubits
from qptwin.formats.table.columns import is_index
from qptwin.formats.table.groups import Group
from qptwin.formats.table.table import Table

# benchmarks/files.py measures how often these raise a false alarm, and what they find.
_FEWEST_ROWS = 6
"""Fewer rows have no usual total."""
_SCATTERS = 4
"""An odd total is this many times as far from the usual one as all but a few of the others."""
_SIGNAL_SCATTERS = 7
"""The same for signals, which have no shot noise to fall back on where a few rows underrate the scatter."""
_POISSON_SIGMAS = 6
_HARMLESS = 1.5
"""A total within this many √shots of the usual one has lost a few shots, or has a slip that does little harm."""
_DELIBERATE = 0.2
"""A round number of shots that differs from the usual one by this share was chosen so."""
_SUM_TOLERANCE = 0.003
_CHANCE = 1e-3
"""Equal counts are a copy if they would come up more rarely than this."""
_LONE_CHANCE = 0.01
"""The same, where all the repeats of a run are equal."""
_COMMON = 0.3
"""Counts that repeat with this chance, such as 1000 and 0, say nothing."""
_LISTED = 3
_FEWEST_SHOTS = 10


def _few(number: int) -> int:
    return max(2, number // 10)


def warn_of_cut(table: Table, shots: Array, last: int) -> list[str]:
    """A warning if the `last` circuit alone is short of shots, as in a file that is cut off. Mid-line, an error."""
    others = np.delete(shots, last)
    others = others[others > 0]
    if len(others) < 2 or others.min() < others.max() or not 0 < shots[last] < others[0] - 0.5:
        return []
    cause = f"the last circuit has {shots[last]:,.0f} shots and all others {others[0]:,.0f}"
    if table.sheet.ends_mid_line:
        raise table.error(-1, f"{cause}, and the line has no end. Is the file cut off? If not, add a line end.")
    return [f"{table.at(-1)}: {cause}. Is the file cut off, or a count mistyped?"] * table.columns.is_long


def warn_of_shots(table: Table, rows: Array, circuits: Array, totals: Array, stated: Array) -> list[str]:
    """A warning if counts add up to the stated shots neither in their row nor in their circuit."""
    if table.columns.shots is None:
        return []
    wrong = (stated >= 0) & (totals > 0) & (stated != totals) & (stated != np.bincount(circuits, totals)[circuits])
    if table.columns.is_long:  # it may be stated for each of a circuit's repeats
        wrong &= (totals % np.maximum(stated, 1) != 0) & (stated != table.values[rows, 0])
    return [
        f'{table.at(row)}: the counts do not add up to "shots". The counts were used. Check them; shots that were '
        "lost go under the outcome 2."
        for row in np.sort(rows[wrong])[:1]
    ]


def warn_of_totals(table: Table, rows: Array, values: Array, preps: Array) -> list[str]:
    """Warnings for the few samples [sample, outcome] whose total is unlike that of all the others."""
    totals, counted = values.sum(axis=1), table.columns.counted
    used = totals > 0
    if used.sum() < _FEWEST_ROWS or np.ptp(totals[used]) < 1e-9 * totals.max():
        return []
    usual = float(np.median(totals[used]))
    distances = np.where(used, np.abs(totals - usual), 0)
    scatter = float(np.sort(distances[used])[-1 - _few(int(used.sum()))])
    if counted:
        floor = _POISSON_SIGMAS * math.sqrt(usual) if scatter else 0
    else:
        floor = max(_SUM_TOLERANCE * usual, 1.01 * _rounding(values))
    odd = distances > max((_SCATTERS if counted else _SIGNAL_SCATTERS) * scatter, floor)
    # Loss depends on the state, and so changes all the totals of one preparation.
    odd &= (2 * np.bincount(preps, odd) <= np.maximum(np.bincount(preps, used), 2))[preps]
    if counted:
        odd &= np.isnan(table.shots[rows])  # `warn_of_shots` knows better
    is_fixed = not scatter if counted else any(abs(usual / whole - 1) < 0.02 > scatter / whole for whole in (1, 100))
    notes = []
    for at in sorted(np.flatnonzero(odd).tolist(), key=lambda at: int(rows[at])):
        total = float(totals[at])
        suspect = _suspect_digit(values[at], usual - total, 0 if counted and is_fixed else 2 * scatter + floor / 2)
        if counted and (_is_deliberate(total, usual) if not is_fixed else not suspect):
            lone = is_fixed and odd.sum() <= 2 and (totals == total).sum() == 1
            if not lone or distances[at] < _HARMLESS * math.sqrt(usual) or _is_deliberate(total, usual):
                continue
        if is_fixed or suspect:
            notes.append(
                f"{table.at(rows[at])}: {_total_words(total, usual, suspect, counted=counted, exact=is_fixed)}"
            )
    more = f" So it is with {plural(len(notes) - _LISTED, 'more line')}." if len(notes) > _LISTED else ""
    return [*notes[: _LISTED - 1], *(note + more for note in notes[_LISTED - 1 : _LISTED])]


def _total_words(total: float, usual: float, suspect: str, *, counted: bool, exact: bool) -> str:
    about = "" if exact else "about "
    if not counted:
        cause = f"the circuit's values add up to {total:.4g}, and the others' to {about}{usual:.3g}."
        return f"{cause} {suspect or 'Is one mistyped?'} They were used as they stand; correct the line, or delete it."
    cause = f"the circuit's counts add up to {total:,.0f}, and the others' to {about}{usual:,.0f}."
    return f'{cause} {suspect or "Is one mistyped?"} Correct it, or confirm the total in a column "shots".'


def _rounding(values: Array) -> float:
    """The most that rounding the numbers to their decimals can change a sum of them."""
    decimals = next((k for k in range(5) if np.abs(values.round(k) - values).max() < 1e-12), 12)
    return float((values.shape[1] - 1) * 0.5 * 10.0**-decimals)


def _is_deliberate(total: float, usual: float) -> bool:
    """Whether a total of shots is a round number, far enough from the usual one to have been chosen."""
    whole = int(total)
    is_round = whole % 100 == 0 or whole.bit_count() == 1 or total % usual == 0 or usual % total == 0
    return is_round and abs(total / usual - 1) >= _DELIBERATE - 1e-9


def _suspect_digit(values: Array, missing: float, tolerance: float) -> str:
    """A question about the number that would make up for `missing` with one digit more or less."""
    for value in sorted(values[values > 0].tolist(), reverse=True):
        right = value + missing
        for fewer, more, verb in (value, right, "lost"), (right, value, "gained"):
            if tolerance:  # a digit is a factor of about ten
                fits = (
                    fewer > 0
                    and more > 4 * tolerance
                    and abs(more - 10 * fewer) < 0.2 * more + tolerance * (10 if verb == "gained" else 1)
                )
            else:
                digits = f"{more:.0f}"
                fits = min(fewer, more) >= 0 and any(
                    int(digits[:k] + digits[k + 1 :] or -1) == fewer for k in range(len(digits))
                )
            if fits:
                whole = value.is_integer()
                return f"Has {value:.0f} {verb} a digit?" if whole else f"Is the decimal point of {value:g} misplaced?"
    return ""


def warn_of_added_rows(table: Table, group: Group) -> list[str]:
    """A warning if rows of one circuit are added up although an unknown column tells them apart."""
    rows = group.rows
    columns = [k for k in table.columns.others if np.ptp(table.codes[k][rows])]
    cells, at = np.unique(table.cells(rows), return_inverse=True) if columns else (rows, rows)
    titles = []
    for column in columns if len(cells) < len(rows) else ():
        codes, title = table.codes[column][rows], table.columns.titles[column]
        parts = len(np.unique(at.astype(np.int64) << 32 | codes))
        numbers_shots = table.columns.kind == "iq" and parts == len(rows) >= _FEWEST_SHOTS * len(cells)
        if parts == len(cells) or numbers_shots:
            continue
        # An index numbers rows or circuits. A column that numbers whole tables is a run, whatever its title.
        if not is_index(title) or 2 * len(rows) > len(np.unique(codes)) * len(cells):
            titles.append(quoted(title))
    if not titles:
        return []
    return [
        f"{table.at(rows[0])}: Rows of one circuit were added up, whatever their {', '.join(titles[:10])}. "
        'Column "run" keeps them apart, as does --sweep for a parameter of the gate.'
    ]


def _chance_of_equal(counts: Array, totals: Array) -> Array:
    """About how often two independent samples [sample, outcome] with these totals have the same counts."""
    # Outcome by outcome, each count is binomial among the shots that the earlier ones have left.
    left = totals[:, None] - np.cumsum(counts, axis=1) + counts
    variances = np.maximum(counts * (1 - counts / np.maximum(left, 1)), 0)
    return np.asarray(np.exp(-0.5 * np.log1p(4 * np.pi * variances).sum(axis=1)))


def warn_of_pasted_rows(table: Table, rows: Array) -> list[str]:
    """A warning if rows of one circuit have the very same counts more often than chance allows."""
    cells = table.cells(rows)
    if np.diff(np.sort(cells)).all():
        return []
    from scipy.special import pdtrc

    values, columns = np.nan_to_num(table.values[rows]).astype(float), table.columns
    _, at, copies = np.unique(cells, return_inverse=True, return_counts=True)
    totals, useful = values.sum(axis=1), copies[at] > 1
    if columns.is_long:  # the outcomes of a circuit are tied, so one speaks for all
        _, first, circuit = np.unique(cells // len(table.words["outcome"]), return_index=True, return_inverse=True)
        totals, useful = np.bincount(circuit, totals)[circuit] / copies[at], useful & (cells == cells[first][circuit])
    elif values.shape[1] == 1:
        values = (1 + values) / 2 if columns.kind == "expectation" else values
        totals = np.nan_to_num(table.shots[rows]) if columns.counted else np.ones(len(rows))
    if not columns.counted:
        shots = np.nan_to_num(table.shots[rows])
        # Probabilities with few decimals agree more often than their counts.
        shots = np.minimum(shots, (values.shape[1] / 2 / max(_rounding(np.pad(values, ((0, 0), (0, 1)))), 1e-9)))
        values, totals = values * (shots / np.where(totals > 0, totals, 1))[:, None], shots
    chances = _chance_of_equal(values, totals)
    useful &= (chances < _COMMON) & (values.max(axis=1) > 1)
    if not useful.any():
        return []
    _, first, kinds = np.unique(np.column_stack([at, values])[useful], axis=0, return_index=True, return_inverse=True)
    kinds = kinds.ravel()  # NumPy 2.0.0 gives a column
    repeated = np.flatnonzero(first[kinds] != np.arange(len(kinds)))
    expected = float(np.minimum(chances * (copies[at] - 1) / 2, 1)[useful].sum())
    all_equal = len(first) == len(np.unique(at[useful]))
    if not len(repeated) or pdtrc(len(repeated) - 1, expected) > (_LONE_CHANCE if all_equal else _CHANCE):
        return []
    copy, original = rows[useful][repeated[0]], rows[useful][first[kinds[repeated[0]]]]
    others = ", and more rows repeat so" if len(repeated) > 1 else ""
    return [
        f"{table.at(copy)}: the row has the same circuit and counts as line {table.lines[original]}{others}. Was it "
        "pasted twice? Both copies were counted, which makes the error bars too small. Delete one."
    ]


def warn_of_copied_runs(runs: Sequence[Counts]) -> dict[int, str]:
    """A warning for each run, by its position, that has the very same counts as an earlier one."""
    seen: dict[tuple[object, ...], Counts] = {}
    notes = {}
    for k, run in enumerate(runs):
        if not run.is_counted or run.circuits is not None:
            continue
        earlier = seen.setdefault((run.design, zlib.crc32(np.ascontiguousarray(run.array).data)), run)
        if earlier is run or run.measured.sum() < _FEWEST_ROWS or not np.array_equal(earlier.array, run.array):
            continue
        samples = run.array[run.measured]
        distinct = np.unique(np.sort(samples, axis=1), axis=0)  # counts computed without noise repeat within a run too
        if (
            3 * len(distinct) > 2 * len(samples)
            and _chance_of_equal(distinct, distinct.sum(axis=1)).prod() < _CHANCE**3
        ):
            notes[k] = (
                f"{run.origin}: {_label(run)} has the very same counts as {_label(earlier)}. If it is a copy, it is "
                "no second measurement, and error bars that count both are too small. Delete it."
            )
    return notes


def _label(run: Counts | Group) -> str:
    words = [f"process {quoted(run.process)}", *[f"run {quoted(run.run)}"] * (run.run is not None)]
    return ", ".join([*words, *words_for(run.physical_qubits, run.together, run.sweep)])


def warn_of_stray_rows(table: Table, groups: Sequence[Group]) -> dict[int, str]:
    """A warning for runs, by their position, where a few rows under another name fill the gaps of a whole run."""
    largest = max(len(group.rows) for group in groups)
    small = [k for k, group in enumerate(groups) if len(group.rows) <= max(_few(largest), table.rows_per_circuit)]
    if not small or len(small) == len(groups):
        return {}
    owner = np.empty(len(table.lines), int)
    for k, group in enumerate(groups):
        owner[group.rows] = k
    notes = {}
    for k in small[:1000]:
        stray = groups[k]
        near = owner[np.clip(stray.rows[0] + np.arange(-8, 9), 0, len(owner) - 1)]
        hosts = [
            h
            for h in dict.fromkeys([*near.tolist(), *range(min(len(groups), 50))])
            if _fills_gaps(table, stray, groups[h])
        ]
        if hosts:
            host = max(hosts, key=lambda h: SequenceMatcher(None, _label(stray), _label(groups[h])).ratio())
            rows = "only this row" if len(stray.rows) == 1 else f"only {len(stray.rows)} rows"
            notes[k] = notes[host] = (
                f"{table.at(stray.rows[0])}: {_label(stray)} has {rows}, which {_label(groups[host])} lacks. "
                "Is a label mistyped? Correct it there."
            )
    return notes


def _fills_gaps(table: Table, stray: Group, host: Group) -> bool:
    """Whether the runs differ in one label, and the host is whole but for a few rows, the stray's among them."""
    differences = sum(getattr(stray, name) != getattr(host, name) for name in ("process", "run", "physical_qubits"))
    if stray.sweep is not None or not differences:  # a lone row under another name sweeps nothing
        differences += stray.sweep != host.sweep
    if differences != 1 or 4 * len(stray.rows) > len(host.rows):
        return False
    cells = table.cells(host.rows)
    if np.isin(table.cells(stray.rows), cells).any():
        return False
    preps, meas = (table.codes[side] for side in ("prep", "meas"))
    if not table.faults and table.word("prep", host.rows[0]) == NO_PREP:  # a state has each basis in one circuit only
        sizes = {label_qubits(table.word("meas", run.rows[0])) for run in (host, stray)}
        return len(sizes) == 1 and bool((preps[stray.rows] == preps[host.rows[0]]).all())
    whole = len(np.unique(preps[host.rows])) * len(np.unique(meas[host.rows]))
    present = len(np.unique(cells // table.rows_per_circuit))
    columns = [table.codes[name] for name in ("prep", "meas", "mid") if name in table.codes]
    inside = all(np.isin(codes[stray.rows], codes[host.rows]).all() for codes in columns)
    return inside and whole - present <= _few(whole) + 1
