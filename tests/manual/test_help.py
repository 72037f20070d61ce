import argparse
import shlex

import pytest
from surface import parsers

from myoloop_edge.commands.cli import command_parser

PARSERS = {parser.prog: parser for parser in parsers()}
# Where docs/reference/commands.md says that an option takes another kind of value than elsewhere.
APART = {
    "--port": ["myoloop serve", "myoloop studio"],
    "--output": ["myoloop run"],
    "--method": ["myoloop bench accuracy"],
    "--speed": ["myoloop bench sync"],
}


def shown(parser):
    return [action for action in parser._actions if action.help != argparse.SUPPRESS]


@pytest.mark.parametrize("name", PARSERS)
def test_help_has_examples_that_parse_and_explains_every_argument(name):
    lines = PARSERS[name].format_help().partition("\nexample")[2].splitlines()
    examples = [line for line in lines if line.startswith(f"  {name}")]
    assert examples
    for example in examples:
        _, command, *arguments = shlex.split(example.partition(" > ")[0])
        command_parser(command).parse_args(arguments)
    actions = [one for one in shown(PARSERS[name]) if one.nargs != argparse.PARSER]
    assert [one.dest for one in actions if not one.help] == []


def test_an_option_takes_the_same_kind_of_value_in_every_command():
    kinds = {}
    for name, parser in PARSERS.items():
        for action in shown(parser):
            for option in action.option_strings:
                if name not in APART.get(option, ()):
                    numeric = getattr(action.type, "__name__", "Path") != "Path" and action.type
                    kinds.setdefault(option, set()).add((type(action), action.nargs, numeric))
    assert [option for option, found in kinds.items() if len(found) > 1] == []
