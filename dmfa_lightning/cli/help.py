"""The declared keys as text: in `dmfa train --help`, and as the manual's table, which `make keys` writes again."""

import re
import textwrap
from pathlib import Path

from dmfa_lightning.support.declaration import spelled
from dmfa_lightning.training.keys import KEYS

_INTRODUCTION = """\
Fit a deep mixture of factor analyzers, or rank several with -m and fit the best.

examples:
  %(prog)s data=table data.path=wine.csv data.label=label arch=3x3-2x1 out=runs/wine
  %(prog)s data=table data.path=wine.csv clusters=3
  %(prog)s -m data=porto arch=10x5-10x2,10x8-5x3,20x5-5x2 out=runs/porto
  %(prog)s experiment=porto trainer.devices=2

choices:
  data        digits (default), table, trips, porto, city, s1, s2, wine, olive, ecoli, vehicle, satellite, yeast
  data.path   a file, folder or glob. With data=table or another kind, --cfg job lists all of its keys
  data.label  a column that only scores the result; data.id names the rows
  model       gaussian or robust. By default a fixed arch is gaussian, and arch=auto chooses
  experiment  porto, or the path of a YAML file of your own

keys, with their defaults:
"""
_HEADER = "| Key | Default | Meaning |\n|---|---|---|\n"
_COLUMN, _WIDTH = 34, 118

TRAIN_HELP = _INTRODUCTION + "\n".join(
    textwrap.fill(
        key.help.replace("`", "").replace("%", "%%"),
        _WIDTH,
        initial_indent=f"  {key.name}={spelled(key.default)} ".ljust(_COLUMN),
        subsequent_indent=" " * _COLUMN,
    )
    for key in KEYS
)


def with_table_of_keys(page: str) -> str:
    """The Markdown page, with its table of keys as they are declared now."""
    table = _HEADER + "".join(f"| `{key.name}` | `{spelled(key.default)}` | {key.help} |\n" for key in KEYS)
    before, after = re.split(re.escape(_HEADER) + r"(?:\|.*\n)*", page)
    return before + table + after


def rewrite(page: str) -> None:
    Path(page).write_text(with_table_of_keys(Path(page).read_text(encoding="utf-8")), encoding="utf-8")
