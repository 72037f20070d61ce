"""What the emulated board's parts share. The files in FOLDER are its wires to the host."""

import json
import os
import sys
import time

FOLDER, UART_DESCRIPTOR = sys.argv[-3], int(sys.argv[-2])
with open(FOLDER + "/profile") as file:
    PROFILE = json.load(file)
PLATFORM = PROFILE["platform"]


class Module:
    """Stands in for `real`, with some names replaced."""

    def __init__(self, real: object, **names: object) -> None:
        self.real = real
        for name, value in names.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> object:
        return getattr(self.real, name)


def die(signal: str) -> None:
    """The relay reads this process's end as a power cut (USR1) or a reset (USR2)."""
    os.system("kill -" + signal + " $PPID")
    time.sleep(60)
