"""Lists what a program can depend on. `stored/interface.json` is its output at 53a7c7a."""

import inspect
import json

import typer

import mpcrail
from mpcrail.cli.commands import app


def parameters(function):
    """Each one's name, whether it can be given by position, and its default."""
    return [
        [
            p.name,
            p.kind == p.POSITIONAL_OR_KEYWORD,
            None if p.default is p.empty else repr(p.default),
        ]
        for p in inspect.signature(function).parameters.values()
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL) and p.name != "self"
    ]


def signatures():
    found = {}
    for name in mpcrail.__all__:
        value = getattr(mpcrail, name)
        if name not in ("Scenario", "Result", "InputError"):  # made from keys, or by mpcrail
            found[name] = parameters(value)
        for member, method in inspect.getmembers(value, inspect.isfunction):
            if not member.startswith("_") and not method.__module__.startswith("pydantic"):
                found[f"{name}.{member}"] = parameters(method)
    return found


def flags():
    return {
        name: {
            p.opts[0] if p.opts[0][0] == "-" else p.name: repr(p.default) for p in command.params
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


if __name__ == "__main__":
    parts = {"signatures": signatures(), "flags": flags()}
    lines = [
        f'"{part}": {{\n' + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in rows.items()) + "\n}"
        for part, rows in parts.items()
    ]
    print("{" + ",\n".join(lines) + "}")
