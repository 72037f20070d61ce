"""Labels from the names of files and folders."""

import re
from collections.abc import Sequence
from pathlib import Path


def gesture_named(path: Path, top: Path, gestures: Sequence[str]) -> str:
    """The gesture that the file's name holds as whole words, or else a folder's below `top`.

    The name of `top` itself counts only if it is nothing else. A name with two gestures has none.
    """
    gestures = [gesture for gesture in gestures if gesture]
    for part in (path.stem, *path.relative_to(top).parts[-2::-1]):
        if found := [gesture for gesture in gestures if _spaced(gesture) in _spaced(part)]:
            longest = max(found, key=len)
            return longest if all(_spaced(gesture) in _spaced(longest) for gesture in found) else ""
    return next(
        (gesture for gesture in gestures if _spaced(gesture) == _spaced(top.resolve().name)), ""
    )


def _spaced(text: str) -> str:
    words = re.findall(r"[^\W\d_]+|[0-9]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    return f" {' '.join(words)} "
