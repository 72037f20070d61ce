"""The errors that a user can act on. Each message is one line that names the cause."""


class MyoloopError(Exception):
    """Base of every error that Myoloop raises on purpose."""

    exit_code = 2


class InputError(MyoloopError, ValueError):
    """A file, an array or an option cannot be used."""


class CheckError(MyoloopError):
    """The input was well formed, but a check of the result failed."""

    exit_code = 1
