"""Prints pip requirements for `make floors`: this project with its tests' extras, and each floor as an exact pin."""

import re
import tomllib
from pathlib import Path


def pins(project):
    """The requirements for the `[project]` table of a pyproject.toml. One without a floor is left to pip.

    >>> pins({"dependencies": ["a>=1.2"], "optional-dependencies": {"x": ["b[c] >= 3, < 4"], "y": ["a>=1.2", "d"]}})
    ['--editable .[x,y]', 'a==1.2', 'b==3']
    """
    extras = {name: group for name, group in project["optional-dependencies"].items() if name != "peers"}
    declared = [requirement for group in (project["dependencies"], *extras.values()) for requirement in group]
    floors = [re.match(r"([\w.-]+)[^;]*?>=\s*([\w.]+)[^;]*(;.*)?", requirement) for requirement in declared]
    return [f"--editable .[{','.join(extras)}]", *sorted({floor.expand(r"\1==\2\3") for floor in floors if floor})]


if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
    print(*pins(settings["project"]), sep="\n")
