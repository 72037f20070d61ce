"""An X server of a test's own, and what it has seen of the keyboard and mouse."""

import shutil
import subprocess

import pytest
from Xlib import XK, X
from Xlib.display import Display


class Screen:
    def __init__(self, name):
        self.display = Display(name)
        self.root = self.display.screen().root
        mask = X.KeyPressMask | X.ButtonPressMask
        window = self.root.create_window(0, 0, 800, 600, 0, X.CopyFromParent, event_mask=mask)
        window.map()
        window.set_input_focus(X.RevertToParent, X.CurrentTime)
        self.display.sync()
        self._presses = []

    def code(self, name):
        return self.display.keysym_to_keycode(XK.string_to_keysym(name))

    def down(self):
        """The codes of the keys that the server has as down, and whether the left button is."""
        bits = self.display.query_keymap()
        keys = {code for code in range(256) if bits[code // 8] >> code % 8 & 1}
        return keys, bool(self.root.query_pointer().mask & X.Button1Mask)

    def is_released(self):
        return self.down() == (set(), False)

    def pointer(self):
        where = self.root.query_pointer()
        return where.root_x, where.root_y

    def presses(self, kind, detail):
        self.display.sync()
        while self.display.pending_events():
            self._presses.append(self.display.next_event())
        return sum(one.type == kind and one.detail == detail for one in self._presses)


@pytest.fixture
def screen(monkeypatch):
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "800x600x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            name = f":{int(server.stdout.readline())}"
            monkeypatch.setenv("DISPLAY", name)
            yield Screen(name)
        finally:
            server.terminate()
