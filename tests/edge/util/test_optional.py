"""Imports by name, which import-linter cannot see, cross packages only through two tables."""

import ast
import re
from importlib import import_module
from pathlib import Path

import pytest

from myoloop_edge.commands.cli import COMMANDS
from myoloop_edge.util.optional import OPTIONAL_MODULES, import_optional

ROOT = Path(__file__).parents[3]
SOURCES = {
    path: package.name
    for package in ROOT.glob("*/myoloop_*/")
    if (package / "__init__.py").is_file() and package.parent.name != "build"
    for path in package.rglob("*.py")
}
TABLES = {
    "optional.py": set(OPTIONAL_MODULES.values()),
    "cli.py": {module for module, _ in COMMANDS.values()},
    # Preloaded for the workers. The host also imports it in the open.
    "runners.py": {"myoloop_export.build"},
}


def foreign_modules(source, package):
    """The strings that name a module of another of Myoloop's packages, or begin to."""
    others = "|".join(set(SOURCES.values()) - {package})
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant) and re.fullmatch(rf"({others})\.[\w.]*", str(node.value)):
            found.add(node.value)
    return found | set(re.findall(rf'(?:import_module|__import__)\(\s*"({others})"', source))


@pytest.mark.parametrize("name", OPTIONAL_MODULES)
def test_each_optional_module_is_used_and_has_what_is_asked_of_it(name):
    module, code = import_optional(name), "".join(path.read_text() for path in SOURCES)
    assert f'import_optional("{name}")' in code or f'OPTIONAL_MODULES["{name}"]' in code
    for attribute in re.findall(rf'import_optional\("{name}"\)\.(\w+)', code):
        assert hasattr(module, attribute)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_resolves(name):
    module = import_module(COMMANDS[name][0])
    assert callable(module.configure)
    assert callable(module.run)


def test_no_other_string_names_a_module_of_another_package():
    assert len(set(SOURCES.values())) == 5
    for path, package in SOURCES.items():
        assert foreign_modules(path.read_text(), package) <= TABLES.get(path.name, set()), path


@pytest.mark.parametrize("name", ['"myoloop_host.demo"', 'f"myoloop_host.{x}"', '"myoloop_host"'])
def test_a_stray_import_would_be_seen(name):
    assert foreign_modules(f"import_module({name})", "myoloop_edge")
    assert not foreign_modules(f"import_module({name})", "myoloop_host")
