"""The page's tables: what was skipped, the ranking, the unusual rows, and labels against clusters."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from dmfa_lightning.report.means import expected_on_paths
from dmfa_lightning.report.run import Run
from dmfa_lightning.report.trip_profiles import as_routes, distance, lengths, places
from dmfa_lightning.report.wording import count, minus, number, shorten

MOST_CANDIDATES = 500
MOST_LABELS = MOST_CLUSTERS = 24
MOST_REMARKS = 3
REASONS = {
    "empty": "no points",
    "one_point": "only one point",
    "motionless": "never moves",
    "jump": "a step longer than data.max_step",
    "out_of_range": "coordinates that are not on the globe",
    "unreadable": "a route that could not be read",
}
HEADINGS = {"arch": "Architecture", "elbo": "ELBO"}


class Ranking(NamedTuple):
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    candidates: int


class Confusion(NamedTuple):
    labels: list[str]
    clusters: list[int | None]  # None gathers the smallest
    counts: np.ndarray  # [label, cluster]

    @property
    def shares(self) -> np.ndarray:
        """Of each label's rows."""
        return self.counts / np.maximum(self.counts.sum(1, keepdims=True), 1)


def skipped_table(run: Run) -> list[tuple[str, str, int]]:
    """The reason as `assignments.parquet` gives it, its meaning, and the count; the commonest first."""
    counts = sorted(run.result["skipped"].items(), key=lambda item: -item[1])
    return [(reason, REASONS.get(reason, "") if run.is_trips else "", rows) for reason, rows in counts if rows]


def ranking_table(run: Run) -> Ranking | None:
    """Without the columns in which no candidate differs."""
    if not (candidates := run.result.get("ranking")):
        return None
    shown = candidates[:MOST_CANDIDATES]
    named = dict.fromkeys(key for row in shown for key, value in row.items() if value not in (None, ""))
    keys = [key for key in named if key in HEADINGS or any(row.get(key) != shown[0].get(key) for row in shown)]
    return Ranking(
        headings=[HEADINGS.get(key, key.replace("_", " ").capitalize().replace("elbo", "ELBO")) for key in keys],
        numeric=[any(type(row.get(key)) in (int, float) for row in shown) for key in keys],
        rows=[[_cell(row.get(key)) for key in keys] for row in shown],
        candidates=len(candidates),
    )


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return minus(f"{value:,}" if isinstance(value, int) else f"{value:,.3f}")
    return "" if value is None else shorten(value)


def confusion_table(run: Run, fewest_rows: int = 1) -> Confusion | None:
    """With each cluster under its commonest label, so that agreement shows as a diagonal."""
    table = run.result.get("confusion")
    if not table or not table["labels"]:
        return None
    names, counts = [str(label) for label in table["labels"]], np.array(table["counts"])
    shown, rest = np.split(run.clusters, [MOST_CLUSTERS])
    commonest = np.argsort(-counts[:, shown].sum(1), kind="stable")
    kept = np.sort(commonest[counts[commonest].sum(1) >= fewest_rows][:MOST_LABELS])
    if others := len(names) - len(kept):
        names = [names[label] for label in kept] + [count(others, "other label")]
        counts = np.vstack([counts[kept], np.delete(counts, kept, axis=0).sum(0)])
    shown = shown[np.argsort(counts[:, shown].argmax(0), kind="stable")]
    if len(rest):
        return Confusion(names, [*shown.tolist(), None], np.column_stack([counts[:, shown], counts[:, rest].sum(1)]))
    return Confusion(names, shown.tolist(), counts[:, shown])


def commonest_label(run: Run, rows: np.ndarray) -> tuple[str, float] | None:
    """Among these rows of the sample, with its share of those that have a label."""
    counts = Counter(label for label in run.sample.labels[rows] if label is not None)
    return next(((label, amount / counts.total()) for label, amount in counts.most_common(1)), None)


def unusual_remarks(run: Run) -> list[list[tuple[str, str]]]:
    """For each unusual row, a few (name, remark) that show why."""
    if run.is_trips:
        routes = as_routes(run.unusual.as_travelled())
        return [
            [("length", distance(run, length)), *zip(("from", "to"), places(run, route[[0, -1]]), strict=True)]
            for route, length in zip(routes, lengths(run, run.unusual.values), strict=True)
        ]
    spread, found = run.standardized.spread, []
    for values, expected in zip(run.unusual.values, expected_on_paths(run.model, run.unusual.paths), strict=True):
        farthest = np.argsort(-np.abs(values - expected) / spread)[:MOST_REMARKS]  # gaps sort last
        found.append(
            [
                (run.feature_names[f], f"{number(values[f], spread[f])} ({number(expected[f], spread[f])})")
                for f in farthest
                if not np.isnan(values[f])
            ]
        )
    return found
