"""What `fit`, `gst` and `state` write and print."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import qptwin
from qptwin._errors import InputError
from qptwin._files import check_outputs
from qptwin.analysis.result import Result
from qptwin.analysis.states.result import StateResult
from qptwin.report.findings import findings_of
from qptwin.report.fit_text import print_fit, print_states
from qptwin.report.notices import Notice, notice_lines, notices_of
from qptwin.report.states import findings_of_states, notices_of_states
from qptwin.report.terminal import print_errors, wrap
from qptwin.workflow.gst import GateSet

if TYPE_CHECKING:
    from qptwin.twin.check import Check

_WARNING_LINES_BESIDE_JSON = 40


@dataclass(frozen=True)
class Outputs:
    """The flags that say what to write and print, and the `arguments` of the whole command."""

    arguments: list[str]
    report: str | None
    csv: str | None
    save: str | None
    as_json: bool
    details: bool
    diagnose: bool = False

    def check(self, inputs: Sequence[str | None]) -> None:
        """Refuse a file that cannot be written, or that is one of the inputs."""
        check_outputs({"--report": self.report, "--csv": self.csv, "--save": self.save}, inputs)

    def deliver(
        self,
        results: list[Result] | GateSet,
        fatal: Sequence[str] = (),
        drift: Callable[[], "Check | None"] = lambda: None,
    ) -> list[str]:
        """Write the files and print the results. It returns the error of a file that could not be written.

        Args:
            results: What was fitted.
            fatal: The errors that the caller will print, and that are therefore no warnings.
            drift: Gives the report its section on drift.
        """
        everything = list(results)
        readable = [result for result in everything if result.process is not None]
        gates = findings_of(readable)

        def write_page(path: str, command: str) -> None:
            from qptwin.report.page import write_gates_page

            unread = findings_of([result for result in everything if result.process is None])
            write_gates_page(path, everything, gates + unread, command, drift())

        with self._files_written(everything, write_page) as failures:
            if self.as_json:
                from qptwin.report.json_lines import print_fit_json

                print_fit_json(results, diagnose=self.diagnose)  # before the warnings, since solving may add one
            notices = [notice for notice in notices_of(readable) if notice.text not in fatal]
            if self.as_json:
                self._warn_beside_json(notices)
            else:
                fitted = results if isinstance(results, GateSet) else readable
                print_fit(fitted, gates, notices, diagnose=self.diagnose, details=self.details)
        return failures

    def deliver_states(self, results: list[StateResult], fatal: Sequence[str]) -> list[str]:
        """What `deliver` does, for states."""

        def write_page(path: str, command: str) -> None:
            qptwin.write_report(path, results, command=command)

        states = findings_of_states(results)
        notices = [notice for notice in notices_of_states(states) if notice.text not in fatal]
        with self._files_written(results, write_page) as failures:
            if self.as_json:
                from qptwin.report.json_lines import print_entries

                print_entries(result.to_dict() for result in results)
                self._warn_beside_json(notices)
            else:
                print_states(states, notices, details=self.details)
        return failures

    @contextmanager
    def _files_written(self, results: list[Any], write_page: Callable[[str, str], None]) -> Iterator[list[str]]:
        """Write the files before the caller prints, so that a closed pipe cannot lose them, and name them after."""
        writers: tuple[tuple[str | None, Callable[[str], None]], ...] = (
            (self.save, lambda path: qptwin.save_results(path, results)),
            (self.csv, lambda path: qptwin.export_csv(path, results)),
            (self.report, lambda path: write_page(path, shlex.join(["qptwin", *self.arguments]))),
        )
        written, failures = [], []
        for path, write in writers:
            try:
                if path is not None:
                    write(path)
                    written.append(path)
            except InputError as error:
                failures.append(str(error))
        yield failures
        if written:
            print_errors(wrap(f"Wrote {', '.join(written)}."))

    def _warn_beside_json(self, notices: Sequence[Notice]) -> None:
        print_errors(notice_lines(notices, None if self.details else _WARNING_LINES_BESIDE_JSON))
