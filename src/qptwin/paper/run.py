"""Running studies, and writing each one's figure and numbers as soon as it is done."""

import json
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict
from pathlib import Path

from qptwin._errors import InputError, check_choice, check_integer, quoted
from qptwin._files import PathLike, atomic_writer, check_output, check_outputs
from qptwin._overwrite import file_digest, record_simulated
from qptwin._parallel import as_finished
from qptwin._progress import progress
from qptwin._version import __version__
from qptwin.formats.table.writer import write_csv
from qptwin.paper import devices, end_matter, numerics, precision, truth, twins
from qptwin.paper.study import METHODS, Options, Row
from qptwin.report.figures import png

_ALL = numerics.STUDIES | devices.STUDIES | precision.STUDIES | end_matter.STUDIES | twins.STUDIES | truth.STUDIES
STUDIES = {name: _ALL[name] for name in sorted(_ALL, key=lambda name: (name == "truth", name.startswith("app"), name))}


def reproduce(
    names: Sequence[str] = (),
    *,
    out: PathLike,
    quick: bool = False,
    methods: Sequence[str] = METHODS,
    seed: int = 0,
    executor: Executor | None = None,
) -> list[Path]:
    """Run studies of the paper, write `NAME.png` and `NAME.csv` for each, and return those paths.

    `NAME.pdf` has the figure for print.

    A study that `out` already holds, made with the same options, is not run again.

    Args:
        names: The studies, as `qptwin reproduce --list` names them. With none, all that the methods allow.
        out: The folder to write to.
        quick: Use smaller samples than the paper's.
        methods: Some of "std", "em" and "ml".
        seed: For everything random.
        executor: Any `concurrent.futures.Executor`. The numbers do not depend on it.

    >>> import qptwin
    >>> [path.name for path in qptwin.reproduce(["table"], out="paper")]
    ['table.png', 'table.csv']
    """
    for method in methods or [""]:
        check_choice("A method", method, METHODS)
    check_integer("The seed", seed, 0)
    options = Options(bool(quick), tuple(method for method in METHODS if method in methods), int(seed))
    chosen = _select_studies([names] if isinstance(names, str) else names, options)
    files = {name: [check_output(Path(out, f"{name}.{kind}")) for kind in ("png", "csv", "pdf")] for name in chosen}
    tasks = {name: STUDIES[name].tasks(options) for name in chosen if not _is_done(files[name], options)}
    check_outputs({file.name: file for name in tasks for file in files[name]})
    pieces: dict[str, dict[int, list[Row]]] = {name: {} for name in tasks}
    everything = [((name, k), task) for name, some in tasks.items() for k, task in enumerate(some)]
    with progress("Reproducing", len(everything)) as advance:
        for (name, k), outcome in as_finished(everything, executor):
            if isinstance(outcome, Exception):
                raise outcome
            pieces[name][k] = outcome
            if len(pieces[name]) == len(tasks[name]):
                _write(
                    name, [row for _, rows in sorted(pieces.pop(name).items()) for row in rows], files[name], options
                )
            advance(1)
    return [path for own in files.values() for path in own[:2]]


def _select_studies(names: Sequence[str], options: Options) -> list[str]:
    possible = [name for name, study in STUDIES.items() if set(study.needs) & set(options.methods)]
    spellings = {name.lower(): name for name in STUDIES}
    for name in names:
        if name.lower() not in spellings:
            raise InputError(f"There is no study {quoted(name)}. The studies are {', '.join(STUDIES)}.")
        if spellings[name.lower()] not in possible:
            raise InputError(f"{name} needs the method {' or '.join(STUDIES[spellings[name.lower()]].needs)}.")
    return list(dict.fromkeys(spellings[name.lower()] for name in names)) or possible


def _stamp(files: list[Path], options: Options) -> tuple[Path, str]:
    """The file that marks a study as finished, and its content for these options and outputs."""
    digests = [file_digest(file) for file in files]
    return files[0].with_name(f".{files[0].stem}.done"), json.dumps([__version__, asdict(options), digests])


def _is_done(files: list[Path], options: Options) -> bool:
    try:
        path, content = _stamp(files, options)
        return path.read_bytes() == content.encode()
    except OSError:
        return False


def _write(name: str, rows: list[Row], files: list[Path], options: Options) -> None:
    header = list(dict.fromkeys(key for row in rows for key in row))
    cells = ([row.get(key, "") for key in header] for row in rows)
    write_csv(files[1], header, ([f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row] for row in cells))
    record_simulated(files[1])
    figure = STUDIES[name].draw(rows)
    with atomic_writer(files[0]) as stream:
        stream.write(png(figure, dpi=200))
    with atomic_writer(files[2]) as stream:
        figure.savefig(stream, format="pdf", metadata={"CreationDate": None})
    stamp, content = _stamp(files, options)
    with atomic_writer(stamp, overwrite=True) as stream:
        stream.write(content.encode())
