"""What `fit` and `gst` write and print."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import qptwin
from qptwin._errors import InputError
from qptwin._files import check_outputs
from qptwin.analysis.result import Result
from qptwin.report.findings import findings_of
from qptwin.report.fit_text import print_fit
from qptwin.report.notices import notice_lines, notices_of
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
    diagnose: bool
    details: bool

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
        gates, written, failures = findings_of(readable), [], []
        try:  # the files come first, so that a closed pipe or a full terminal cannot lose them
            if self.save is not None:
                qptwin.save_results(self.save, everything)
            if self.csv is not None:
                qptwin.export_csv(self.csv, everything)
                written.append(self.csv)
            if self.report is not None:
                from qptwin.report.page import write_gates_page

                unread = findings_of([result for result in everything if result.process is None])
                command = shlex.join(["qptwin", *self.arguments])
                write_gates_page(self.report, everything, gates + unread, command, drift())
                written.append(self.report)
        except InputError as error:
            failures.append(str(error))
        if self.as_json:
            from qptwin.report.json_lines import print_fit_json

            print_fit_json(results, diagnose=self.diagnose)  # before the warnings, since solving may add one
        notices = [notice for notice in notices_of(readable) if notice.text not in fatal]
        if self.as_json:
            print_errors(notice_lines(notices, None if self.details else _WARNING_LINES_BESIDE_JSON))
        else:
            fitted = results if isinstance(results, GateSet) else readable
            print_fit(fitted, gates, notices, diagnose=self.diagnose, details=self.details)
        if written:
            print_errors(wrap(f"Wrote {' and '.join(written)}."))
        return failures
