"""Prints what programs may rely on, a line each: commands, options, routes and Python names.

At a release: python tests/surface.py > tests/releases/surface.txt
"""

import argparse
import inspect
import tempfile
from importlib import import_module
from pathlib import Path

from myoloop_edge.commands.cli import COMMANDS, command_parser

PACKAGES = ("myoloop_edge", "myoloop_host", "myoloop_bridge")


def parsers(parser=None):
    """Of every command, and of every command within one."""
    if parser is None:
        children = map(command_parser, COMMANDS)
    else:
        yield parser
        groups = (one for one in parser._actions if isinstance(one, argparse._SubParsersAction))
        children = [child for group in groups for child in group.choices.values()]
    for child in children:
        yield from parsers(child)


def surface():
    from myoloop_host.server.app import make_app
    from myoloop_host.server.store import Store

    for parser in parsers():
        for action in parser._actions:
            for option in action.option_strings:
                yield f"{parser.prog} {option}"
                yield from (f"{parser.prog} {option} {one}" for one in action.choices or ())
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder), create=True) as store:
        for path, methods in make_app(store, 30).openapi()["paths"].items():
            yield from (f"{method.upper()} {path}" for method in methods)
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            yield f"{package.__name__}.{name}"
            if inspect.isfunction(value := getattr(package, name)):
                for index, one in enumerate(inspect.signature(value).parameters.values()):
                    place = "by name" if one.kind is one.KEYWORD_ONLY else f"at {index}"
                    yield f"{package.__name__}.{name}({one.name}) {place}"


if __name__ == "__main__":
    print(*surface(), sep="\n")
