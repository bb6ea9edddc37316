"""All the runs of one file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from qptwin._errors import InputError, plural, quoted
from qptwin.experiment.clouds import Clouds
from qptwin.experiment.counts import Counts

IDENTITY = "identity"


@dataclass(frozen=True)
class Rejected:
    """A run that could not be read, and why."""

    process: str
    """The name of its process."""
    run: str | None
    """Its label."""
    qubits: int
    """Its number of qubits."""
    reason: str
    """The message that a strict read raises, with the file and the line."""


class Dataset:
    """Counts by process and run. Iterating gives every `Counts`, in the order of the file.

    `data["CZ", "0"]` is one run. `data["CZ"]` is the only run of a process, and `data.runs("CZ")` is all of
    them. Letter case does not matter in a process name. `data.on(3, 4)` is the part on some physical qubits.

    Args:
        counts: The runs. Each needs a process name.
        source: The file that they came from, for messages.
        rejected: The runs that could not be read.
        clouds: For counts that were read from IQ points, what `plot_clouds` draws.

    >>> import numpy as np
    >>> import qptwin
    >>> data = qptwin.Dataset(qptwin.Counts(np.ones((4, 3, 2)), process="H", run=run) for run in "ab")
    >>> data.processes, len(data.runs("h")), data["H", "b"].run
    (('H',), 2, 'b')
    """

    def __init__(
        self,
        counts: Iterable[Counts],
        *,
        source: str | None = None,
        rejected: Iterable[Rejected] = (),
        clouds: Iterable[Clouds] = (),
    ) -> None:
        self._counts = tuple(counts)
        self.source = source
        """The file that the data came from."""
        self._name = source or "The data set"
        self.rejected = tuple(rejected)
        """The runs that a lenient read left out."""
        self.clouds = tuple(clouds)
        """The IQ clouds of each qubit, if the counts were read from single shots."""
        self._runs: dict[str, dict[tuple[object, ...], Counts]] = {}
        for entry in self._counts:
            if not isinstance(entry, Counts) or not entry.process:
                raise InputError("A Dataset holds Counts that each have a process name.")
            runs = self._runs.setdefault(process_key(entry.process), {})
            key = entry.run, entry.physical_qubits, entry.together, entry.sweep
            if key in runs:
                raise InputError(f"Process {quoted(entry.process)} has the run {quoted(entry.run)} twice.")
            runs[key] = entry

    @property
    def processes(self) -> tuple[str, ...]:
        """The names of the processes, in the order of the file."""
        return tuple(str(next(iter(runs.values())).process) for runs in self._runs.values())

    def runs(self, process: str = IDENTITY) -> list[Counts]:
        """Every run of a process."""
        if process not in self:
            names = ", ".join(map(quoted, self.processes[:20])) or "none"
            raise InputError(f"{self._name}: there is no process {quoted(process)}. It has: {names}.")
        return list(self._runs[process_key(process)].values())

    def __getitem__(self, key: str | tuple[str, str | int | None]) -> Counts:
        process = key if isinstance(key, str) else key[0]
        runs = self.runs(process)
        if isinstance(key, str):
            if len(runs) > 1:
                raise InputError(
                    f"{self._name}: {quoted(process)} has {len(runs)} runs. "
                    "Take one with data[process, run], or all with data.runs(process)."
                )
            return runs[0]
        label = None if key[1] is None else str(key[1])
        plain = self._runs[process_key(process)].get((label, None, False, None))
        matches = [plain] if plain is not None else [run for run in runs if run.run == label]
        if not matches:
            raise InputError(f"{self._name}: {quoted(process)} has no run {quoted(key[1])}.")
        if len(matches) > 1:
            raise InputError(
                f"{self._name}: {quoted(process)} has the run {quoted(key[1])} on several qubits or sweep values. "
                "Choose with data.on(qubit, …), or take all with data.runs(process)."
            )
        return matches[0]

    def on(self, *physical_qubits: int) -> "Dataset":
        """The runs on these physical qubits, in this order.

        >>> import qptwin
        >>> run = qptwin.simulate("H")["H"]
        >>> qptwin.Dataset(run.replace(physical_qubits=[qubit]) for qubit in (3, 4)).on(4)["H"].physical_qubits
        (4,)
        """
        runs = [counts for counts in self if counts.physical_qubits == physical_qubits]
        if not runs:
            raise InputError(f"{self._name}: there is no run on the qubits {list(physical_qubits)}.")
        return Dataset(runs, source=self.source)

    def __contains__(self, process: object) -> bool:
        return isinstance(process, str) and process_key(process) in self._runs

    def __iter__(self) -> Iterator[Counts]:
        return iter(self._counts)

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        parts = (f"{quoted(name)} ({plural(len(self.runs(name)), 'run')})" for name in self.processes)
        return f"<Dataset: {', '.join(parts)}>"


def process_key(name: str) -> str:
    """A process name without case or extra spaces, so that its spellings are equal."""
    return " ".join(name.casefold().split())
