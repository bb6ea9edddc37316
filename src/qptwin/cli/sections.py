"""A command's help, with its options grouped by purpose. It is plain text, since Rich's panels are slow to import."""

from typing import Any

from typer.core import TyperCommand

# An option that is not named here comes last, under "Other".
SECTIONS = {
    "fit": {
        "What to fit": "--target --process --levels --sweep --repeated --lossy --free-phases --ancillas",
        "Output": "--diagnose --details --t1 --t2 --duration --report --csv --json --save",
        "SPAM correction": "--identity --twin --correction --prep-share --thermal",
        "Reading the outcomes": "--bit-order --bits --swap-outcomes",
        "Estimation": "--estimator --error-bars --seed",
        "Many files": "--jobs --scheduler --out",
    },
    "state": {
        "What to fit": "--target --process --levels --sweep --cut",
        "Output": "--details --report --csv --json --save",
        "Correction": "--identity --twin --thermal --prep-share",
        "Reading the outcomes": "--bit-order --bits --swap-outcomes",
        "Estimation": "--estimator --seed",
    },
    "simulate": {
        "Output": "--out --process --truth",
        "The experiment": "--shots --runs --repeats --gate-set --design --ancilla-assisted --interval --start --seed",
        "Calibration": "--identity --identity-every --twin --sentinels",
        "The gate": "--infidelity --gate-fidelity --t1 --t2 --leakage --qubits --levels --rank",
        "The device": "--device --spam-error --readout-loss",
        "Preparation and pulses": "--depolarizing --prep-bias --thermal --over-rotation --jitter --jitter-width "
        "--jitter-redraw",
        "Readout": "--readout-01 --readout-10 --readout-12 --readout-21 --readout-correlation --loss-0 --loss-1 "
        "--record-loss",
        "Drift": "--drift --wander --drift-kind --drift-period --glitches",
    },
}


class SectionedCommand(TyperCommand):
    def sections(self, context: Any) -> dict[str, list[tuple[str, str]]]:
        """Under each heading, the names and the help of its parameters. The manual's reference shows the same."""
        arguments, options = [], {}
        for parameter in self.get_params(context):
            if record := parameter.get_help_record(context):
                if parameter.param_type_name == "argument":
                    arguments.append((parameter.metavar or record[0], record[1].removesuffix("  [required]")))
                else:
                    options[parameter.opts[0]] = record
        named = SECTIONS.get(self.name or "", {})
        groups = {title: [options.pop(flag) for flag in flags.split()] for title, flags in named.items()}
        groups = {"Arguments": arguments, **groups, "Other" if named else "Options": list(options.values())}
        return {title: records for title, records in groups.items() if records}

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(name for name, _ in self.sections(ctx).get("Arguments", ())), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, records in self.sections(ctx).items():
            with formatter.section(title):
                formatter.write_dl(records)
