"""The reference of the command, from the same records as `--help`."""

import inspect
import re

from typer.main import get_command

from qptwin.cli import application


def _plain(text):
    """Markdown that shows the text as it is, with its flags as code."""
    parts = re.split(r"(--[a-z][\w-]*)", " ".join(text.split()))
    return "".join(f"`{part}`" if k % 2 else re.sub(r"([^\w\s]|_)", r"\\\1", part) for k, part in enumerate(parts))


def _lines():
    for name, command in get_command(application()).commands.items():
        context = command.context_class(command, info_name=name)
        yield from ("", f"## {name}", "")
        yield from (_plain(paragraph) + "\n" for paragraph in inspect.cleandoc(command.help).split("\n\n"))
        yield from ("```text", " ".join(["qptwin", name, *command.collect_usage_pieces(context)]), "```")
        for title, records in command.sections(context).items():
            if shown := [(flag.replace("|", "\\|"), text) for flag, text in records if flag != "--help"]:
                yield from ("", "```{table}", ":class: options", "", f"| {title} | |", "| --- | --- |")
                yield from (f"| `{flag}` | {_plain(text)} |" for flag, text in shown)
                yield "```"


def _complete(app, page, source):
    if page == "reference/commands":
        source[0] += "\n".join(_lines())


def setup(app):
    app.connect("source-read", _complete)
    return {"parallel_read_safe": True}
