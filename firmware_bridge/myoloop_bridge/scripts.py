"""The firmware's Python as a board stores it: in few files, and without what only readers need."""

import ast
import re

from myoloop_bridge.toolchain import SCRIPTS

_INPUT_PARTS = {"host": (), "uart": ("timers", "uart"), "adc": ("timers", "adc")}


def firmware_script(kind: str) -> bytes:
    """A slot's myoloop_firmware.py, for this kind of signal."""
    return join_scripts("console", *_INPUT_PARTS[kind], "firmware")


def join_scripts(*names: str) -> bytes:
    """One module, in half the bytes. It counts on a board whose filesystem has 64 or 112 KB."""
    source = "".join((SCRIPTS / f"{name}.py").read_text() for name in names)
    code = ast.unparse(_Stripper(names).visit(ast.parse(source)))
    lines = filter(None, re.sub(r"(?m)^ +", lambda indent: indent[0][::4], code).splitlines())
    return "".join(f"{line}\n" for line in lines).encode()


class _Stripper(ast.NodeTransformer):
    """Drops docstrings, annotations, and imports from the files that are joined."""

    def __init__(self, joined: tuple[str, ...]) -> None:
        self._joined = joined

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | None:
        return None if node.module in self._joined else node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)
