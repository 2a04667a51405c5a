"""The command line, run inside the test's process: a new one spends ten seconds on imports."""

import csv
import io
import json
import signal
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from dmfa_lightning.cli import main
from dmfa_lightning.training.signals import SIGNALS

CHECKOUT = Path(__file__).parents[2]
QUICK = ("logger=none", "trainer.accelerator=cpu", "trainer.max_steps=10", "sweep.steps=5")


def dmfa(*words, console=None):
    """Return what the command printed, unless that went to `console`."""
    handlers, formatwarning = {number: signal.getsignal(number) for number in SIGNALS}, warnings.formatwarning
    printed = io.StringIO()
    try:
        with redirect_stdout(console or printed):
            main([str(word) for word in words])
    finally:
        warnings.formatwarning = formatwarning
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return printed.getvalue()


def refusal(*words):
    """The message of a command that must fail. Python prints it with no traceback, and exits with status 1."""
    with pytest.raises(SystemExit) as ending:
        dmfa(*words)
    message = ending.value.code
    assert message.startswith("Error: ") and len(message.splitlines()) <= 6, message
    return message


def blobs(rows, features=5):
    """Three well separated classes, with ids."""
    random = np.random.default_rng(0)
    kind = np.arange(rows) % 3
    values = 4 * random.normal(size=(3, features))[kind] + random.normal(size=(rows, features))
    table = pd.DataFrame(values.round(5), columns=[f"x{column}" for column in range(features)])
    return table.assign(id=[f"patient-{row:05}" for row in range(rows)], kind=np.array(["ash", "elm", "oak"])[kind])


def result_in(folder):
    return json.loads((folder / "result.json").read_text())


def assignments_in(folder):
    return pq.read_table(folder / "assignments.parquet")


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents_of(folder):
    """To show that a command changed nothing."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"}
