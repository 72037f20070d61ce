"""The argument of a source, an output or a target: `WHAT,key=value,...`."""

from myoloop_edge.util.errors import InputError


def split_options(argument: str, **defaults: str) -> tuple[str, dict[str, str]]:
    """Split `WHAT,key=value,...`, where the keys are those of `defaults`."""
    first, *parts = argument.split(",")
    if first.partition("=")[0] in defaults:
        first, parts = "", [first, *parts]
    options = dict(defaults)
    for part in parts:
        key, equals, value = part.partition("=")
        if key not in defaults or not equals:
            known = ", ".join(f"{name}=" for name in defaults) or "none"
            raise InputError(f"unknown setting {part!r} in {argument!r}; the settings are: {known}")
        options[key] = value
    return first, options


def whole(options: dict[str, str], key: str, low: int, high: int) -> int:
    """A setting that must be a whole number within bounds."""
    text = options[key]
    if not (text.removeprefix("-").isdecimal() and len(text) < 12 and low <= int(text) <= high):
        raise InputError(f"{key} must be a whole number from {low} to {high}, not {text!r}")
    return int(text)
