from typing import Annotated

import typer

from qptwin.cli import options


def command(
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="[default: qptwin-demo.csv, or the next free name]")
    ] = None,
    seed: options.Seed = 0,
) -> None:
    """Show what qptwin does on a simulated device, beside the truth, and write example counts."""
    from itertools import count
    from pathlib import Path

    from qptwin._files import check_output
    from qptwin.cli.tour import print_tour

    names = (f"qptwin-demo{f'-{k}' * (k > 1)}.csv" for k in count(1))
    print_tour(check_output(out or next(name for name in names if not Path(name).exists())), seed)
