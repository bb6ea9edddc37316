from typing import Annotated

import typer

from qptwin.cli.options import BitOrder, Bits, SwapOutcomes

_Repeated = list[str] | None


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="The files to convert.")],
    kind: Annotated[str, typer.Option("--from", metavar="qiskit|pygsti|dict|array", help="What they are.")],
    out: Annotated[str, typer.Option(metavar="FILE.csv", help="The counts file to write.")],
    process: Annotated[
        _Repeated, typer.Option(metavar="NAME", help="The process of all files, or of each in turn. Not for pygsti.")
    ] = None,
    run: Annotated[str | None, typer.Option(metavar="LABEL", help="The run's label.")] = None,
    basis: Annotated[
        str | None,
        typer.Option(metavar="NAME|PULSES", help="For qiskit: four-state, six-state, tetrahedral, or I,X,Y90,X90."),
    ] = None,
    prep_fiducials: Annotated[str | None, typer.Option(metavar="FILE", help="For pygsti: one circuit a line.")] = None,
    meas_fiducials: Annotated[str | None, typer.Option(metavar="FILE", help="For pygsti.")] = None,
    gate: Annotated[_Repeated, typer.Option(metavar="LABEL=NAME", help="For pygsti: a gate to extract.")] = None,
    repeated: Annotated[bool, typer.Option("--repeated", help="For pygsti: the gates' powers too, as NAME^k.")] = False,
    shots: Annotated[int | None, typer.Option(metavar="N", help="For array: the shots behind probabilities.")] = None,
    bit_order: BitOrder = "big",
    bits: Bits = None,
    swap_outcomes: SwapOutcomes = False,
) -> None:
    """Turn other tools' data into a counts file."""
    from qptwin import from_array, from_dicts, from_pygsti, from_qiskit_records, write
    from qptwin._errors import InputError, check_choice, printable
    from qptwin._files import check_output, is_there
    from qptwin.experiment.dataset import Dataset, process_key
    from qptwin.formats.reading import Reading
    from qptwin.report.terminal import warn

    check_choice("--from", kind, ("qiskit", "pygsti", "dict", "array"))
    check_output(out, [*files, prep_fiducials, meas_fiducials])
    pairs = [text.rpartition("=") for text in gate or ()]
    if kind == "pygsti":  # "--gate A=X B=Y" leaves the later pairs among the files
        later = [file for file in files[1:] if "=" in file and not is_there(file)]
        pairs += [text.rpartition("=") for text in later]
        files = [file for file in files if file not in later]
    misplaced = {
        "--basis": basis and kind != "qiskit",
        "--shots": shots is not None and kind != "array",
        "--bit-order": bit_order != "big" and kind in ("qiskit", "pygsti"),
        "--bits": bits is not None and kind != "dict",
        "--process": process and kind == "pygsti",
        "--repeated": repeated and kind != "pygsti",
        "--gate or a fiducial file": (gate or prep_fiducials or meas_fiducials) and kind != "pygsti",
    }
    for option in (name for name, wrong in misplaced.items() if wrong):
        raise InputError(f"{option} does not go with --from {kind}.")

    if kind == "pygsti":
        if not (prep_fiducials and meas_fiducials and pairs and all(label and name for label, _, name in pairs)):
            raise InputError("--from pygsti takes --prep-fiducials, --meas-fiducials and --gate LABEL=NAME.")
        gates = {label: name for label, _, name in pairs}
        found = from_pygsti(
            files, prep_fiducials=prep_fiducials, meas_fiducials=meas_fiducials, gates=gates, repeated=repeated
        )
        runs = [counts.replace(run=((run or "") + (counts.run or "")) or None) for counts in found]
    else:
        if not process or len(process) not in (1, len(files)):
            raise InputError('Name the process, such as "identity" or "CZ", with --process: once, or once a file.')
        names = process * (len(files) // len(process))
        keys = [process_key(name) for name in names]
        runs = []
        for k, (file, name) in enumerate(zip(files, names, strict=True)):
            # Several files of one process are its runs.
            label = f"{run or ''}{keys[:k].count(keys[k])}" if len(set(keys)) < len(keys) else run
            if kind == "qiskit":
                runs.append(from_qiskit_records(file, process=name, run=label, basis=basis))
            elif kind == "dict":
                runs.append(from_dicts(file, process=name, run=label, bit_order=bit_order, bits=bits))
            else:
                runs.append(from_array(file, shots=shots, process=name, run=label, bit_order=bit_order))
    runs = [Reading(swap_outcomes=swap_outcomes).oriented(counts) for counts in runs]
    write(out, runs)
    warn(note for counts in runs for note in counts.notes)
    print(printable(f"Wrote {out}: {repr(Dataset(runs)).removeprefix('<Dataset: ')[:-1]}."))
