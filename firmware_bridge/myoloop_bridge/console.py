"""What a board prints between its frames: its own lines, a traceback, or its REPL's echo."""

import re

from myoloop_edge.util.log import printable

_KEPT_CHARACTERS = 300
# The REPL also raises errors at the frames that a host sends it. Those have only <stdin> to name.
# Output arrives in pieces, so a traceback counts only once its unindented last line is whole.
_TRACEBACK = re.compile(
    r'Traceback \(most recent call last\):\s*\n(?: +File "<stdin>".*\n)*'
    r'(?: +File "(?!<stdin>).*\n)+\w.*\n'
)


def find_traceback(text: str) -> str | None:
    found = _TRACEBACK.search(text)
    return found and printable(" ".join(found[0].split()))


def last_words(text: str, traceback: str | None) -> str:
    """The end of a message about a board that has stopped answering."""
    if traceback:
        return f"; its last output was: {traceback}"
    if ">>> " in text or "\x1b[" in text:
        return "; it is at its REPL: deploy to it, or see `myoloop board watch --restart`"
    said = printable(" ".join(text.split()))[-_KEPT_CHARACTERS:]
    return f"; its last output was: {said}" if said else ""
