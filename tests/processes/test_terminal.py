"""What a user sees on a terminal."""

import os
import re
import signal
import sys

import pytest

from tests.processes.commands import TRAINING

pytestmark = [pytest.mark.processes, pytest.mark.timeout(1200)]

ON_A_TERMINAL = """
import os, pty, sys, termios
child, screen = pty.fork()
if not child:
    termios.tcsetwinsize(1, (40, 120))
    os.execvp(sys.argv[1], sys.argv[1:])
try:
    while os.write(1, os.read(screen, 4096)):
        pass
except OSError:
    sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""


def lines_left_by(command):
    """A bar erases itself by returning to the start of its line."""
    shown = (command.folder / "output").read_bytes().decode().replace("\r\n", "\n")
    shown = shown.replace("\x1b[0m", "")  # where colorama is installed, each process resets the colours as it ends
    return [kept for line in shown.split("\n") if (kept := line.rpartition("\r")[2].strip())]


def test_bars_and_then_only_our_own_lines(start, sweep):
    words = ("dmfa", "train", "-m", *sweep, "logger=wandb", "hydra.launcher.n_jobs=2", "out=out")
    command = start(sys.executable, "-c", ON_A_TERMINAL, *words)
    shown, lines = command.succeed(), lines_left_by(command)
    assert "Short runs:" in shown and "Training:" in shown
    assert re.findall(r"(?i)warn.{0,20}|lightning|hydra|gloo|wandb:", shown) == ["Warning: Only 3 of the 4"]
    assert len(lines) < 20 and lines[-1].startswith("W&B logged offline")


def test_ctrl_c_in_a_sweep(start, sweep):
    words = ("dmfa", "train", "-m", *sweep, "hydra.launcher.n_jobs=2", "out=out")
    command = start(sys.executable, "-c", ON_A_TERMINAL, *words, hold_at=TRAINING)
    os.killpg(os.getpgid(command.held()), signal.SIGINT)  # as the terminal does
    assert command.status() == 128 + signal.SIGINT
    assert lines_left_by(command)[-1].startswith("Interrupted") and "Traceback" not in command.output
