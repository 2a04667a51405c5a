"""`ranking.csv`: the candidates of a search or a sweep, best first."""

import csv
from pathlib import Path
from typing import Any

from dmfa_lightning.support.atomic import atomic_write

Ranking = list[dict[str, Any]]


def write_ranking(path: Path, ranking: Ranking) -> None:
    columns = dict.fromkeys(["arch", "elbo", "status", *(key for row in ranking for key in row)])
    with atomic_write(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(columns))
        writer.writeheader()
        writer.writerows(ranking)
