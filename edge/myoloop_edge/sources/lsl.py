"""pylsl, kept to this machine unless the user says otherwise."""

import os
from pathlib import Path
from typing import Any

from myoloop_edge.util.errors import InputError

_QUIET = "[log]\nlevel = -3\n"
_THIS_MACHINE = """[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
"""
_CONFIG_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_wants_network = False


def load_pylsl(network: bool) -> Any:
    """liblsl reads its settings once, at first use, so `network` holds for the whole process."""
    global _wants_network
    try:
        import pylsl
    except RuntimeError as error:
        raise InputError("pylsl cannot find liblsl; install it, or set PYLSL_LIB") from error
    _wants_network |= network
    files = (os.environ.get("LSLAPICFG", ""), *_CONFIG_FILES)
    if not any(Path(os.path.expanduser(file)).is_file() for file in files):  # noqa: PTH111
        try:
            pylsl.set_config_content(_QUIET if _wants_network else _QUIET + _THIS_MACHINE)
        except NotImplementedError as error:
            if not _wants_network:
                raise InputError(
                    "this liblsl is too old to be kept off the network; add network=1 to allow it"
                ) from error
    return pylsl
