"""Any two features against each other, as a cytometrist looks at markers. Only the page has it: it shows rows."""

import base64
from typing import Any

import numpy as np

from dmfa_lightning.report.picture import axis
from dmfa_lightning.report.profiles import in_deviations
from dmfa_lightning.report.run import Run

MOST_FEATURES, MOST_ROWS, MOST_CELLS = 64, 5000, 150_000
MOST_CLUSTERS = 50  # the dots have only their colours to tell them apart
STEPS = 1000  # along an axis; a gap is one beyond


def pair_data(run: Run) -> dict[str, Any] | None:
    """What `pairs.js` reads. With one or two features the opening picture shows it all."""
    if run.is_trips or not 2 < len(run.feature_names) <= MOST_FEATURES or len(run.clusters) > MOST_CLUSTERS:
        return None
    features, rows = [], min(MOST_ROWS, MOST_CELLS // len(run.feature_names))
    for name, values, present in zip(
        run.feature_names, run.sample.values[:rows].T, run.standardized.present[:rows].T, strict=True
    ):
        places = np.full(len(values), STEPS + 1)
        positions, ticks = axis(values[present], 0, STEPS)
        places[present] = positions.round()
        features.append({"name": name, "ticks": ticks, "places": _packed(places)})
    strength = run.sizes[run.clusters] @ in_deviations(run, run.cluster_means) ** 2
    return {
        "steps": STEPS,
        "features": features,
        "first": np.argsort(-strength, kind="stable")[:2].tolist(),
        "groups": _packed(run.finest_groups[run.sample.paths[:rows, 0]]),
    }


def _packed(numbers: np.ndarray) -> str:
    return base64.b64encode(numbers.astype("<u2").tobytes()).decode("ascii")
