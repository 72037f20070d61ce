"""`help` of a public name is enough to use it."""

import dataclasses
import inspect
import re

import pytest

import myoloop_bridge
import myoloop_edge
import myoloop_host
from myoloop_hil.testing import Bench

# Users get these from a function or a fixture, so their constructors are private.
NOT_CONSTRUCTED = (myoloop_edge.Pipeline, Bench)


def public_objects():
    packages = (myoloop_edge, myoloop_host, myoloop_bridge)
    for value in (*(getattr(one, name) for one in packages for name in one.__all__), Bench):
        yield pytest.param(value, id=value.__name__)
        for name in vars(value) if inspect.isclass(value) else ():
            member = getattr(value, name)
            if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
                yield pytest.param(member, id=f"{value.__name__}.{name}")


def parameters(value):
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    if inspect.isclass(value) and value not in NOT_CONSTRUCTED:
        value = value.__init__
    names = inspect.signature(value).parameters if inspect.isfunction(value) else ()
    return [name for name in names if name != "self"]


def unexplained(value):
    """A parameter is explained by an entry `name: ...`, or in backticks within a sentence."""
    text = value.__doc__ or ""
    return [name for name in parameters(value) if not re.search(rf"(?m)^ +{name}: |`{name}`", text)]


@pytest.mark.parametrize("value", list(public_objects()))
def test_the_docstring_explains_every_parameter_and_field(value):
    assert value.__doc__
    assert unexplained(value) == []


def test_a_word_in_passing_does_not_explain_a_parameter():
    def load(path, seed):
        """Load the model at `path`, with any seed."""

    assert unexplained(load) == ["seed"]
