from typing import Annotated

import typer

from qptwin.cli.options import Jobs, Scheduler, Seed


def command(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="The studies; all if none.")] = None,
    out: Annotated[str, typer.Option(metavar="DIR", help="Where figures and numbers go.")] = "reproduced",
    quick: Annotated[bool, typer.Option("--quick", help="Use smaller samples than the paper's.")] = False,
    methods: Annotated[str, typer.Option(metavar="std,em,ml", help="The methods to compare.")] = "std,em,ml",
    list_them: Annotated[bool, typer.Option("--list", help="Name the studies, and stop.")] = False,
    seed: Seed = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Reproduce the paper's figures and tables on simulated devices."""
    from qptwin._errors import printable
    from qptwin._parallel import executor_for
    from qptwin.paper.run import STUDIES, reproduce

    if list_them:
        print(*(f"{name:<7}{study.title}" for name, study in STUDIES.items()), sep="\n")
        return
    method_names = [method.strip() for method in methods.split(",")]
    with executor_for(jobs, scheduler) as executor:
        files = reproduce(names or (), out=out, quick=quick, methods=method_names, seed=seed, executor=executor)
    print(*(printable(str(file)) for file in files), sep="\n")
