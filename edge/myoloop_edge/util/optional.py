"""Every place where a package reaches one that it may not import, apart from the CLI's commands.

These modules need an extra that may be missing, so each is imported by name, and only when used.
import-linter cannot see that; tests/edge/util/test_optional.py holds the code to this table.
"""

from importlib import import_module
from types import ModuleType

OPTIONAL_MODULES = {
    # From the edge.
    "gateway": "myoloop_bridge.gateway",  # `run --gateway`
    "serial_source": "myoloop_bridge.source",  # `--source serial:PORT`
    "probe": "myoloop_bridge.probe",  # `doctor --port`
    "model": "myoloop_host.model.model",  # `inspect` of a model
    "matlab": "myoloop_host.importers.matlab",  # MATLAB files, which need scipy
    # From the host.
    "c_export": "myoloop_bridge.c_export",  # `export --c`
    "arduino_export": "myoloop_bridge.arduino_export",  # `export --arduino`
    "budgets": "myoloop_bridge.budgets",  # `bench speed` on the Cortex-M4
}


def import_optional(name: str) -> ModuleType:
    """Raises ModuleNotFoundError if its extra is missing, which the CLI turns into advice."""
    return import_module(OPTIONAL_MODULES[name])
