"""The matrices shown as heat maps, trimmed to a size that can be read."""

from typing import NamedTuple

import numpy as np

from dmfa_lightning.report.profiles import in_deviations, strongest
from dmfa_lightning.report.run import Run

MOST_ROWS = 40
MOST_COLUMNS = 100
MOST_BLOCKS = 20
MOST_FACTORS = 20
SMALLEST_LIMIT = 0.2


class Heatmap(NamedTuple):
    """Blocks side by side, one for each cluster or component, with the same rows and one scale around zero."""

    title: str
    rows: list[str]
    noun: str  # what a block stands for
    numbers: list[int]
    values: np.ndarray  # [block, row, column]; NaN leaves a gap
    omitted: list[str]  # how it was trimmed

    @property
    def limit(self) -> float:
        """Where the colours saturate. One extreme entry must not bleach the rest, nor nearly zero look large."""
        return max(float(f"{np.nanquantile(np.abs(self.values), 0.99):.2g}"), SMALLEST_LIMIT)


def means_heatmap(run: Run, fewest_rows: int = 1) -> Heatmap | None:
    clusters = run.clusters[run.sizes[run.clusters] >= fewest_rows][:MOST_BLOCKS]
    if len(clusters) < 2:
        return None
    means = in_deviations(run, run.cluster_means)[: len(clusters), :, None]
    if len(run.feature_names) <= MOST_ROWS:
        return _readable("Cluster means", "cluster", run.feature_names, clusters, len(run.clusters), means, False)
    rows = _markers(means[:, :, 0])
    names = [run.feature_names[row] for row in rows]
    heatmap = _readable("Cluster means", "cluster", names, clusters, len(run.clusters), means[:, rows], False)
    which = f"the {MOST_ROWS} strongest of {len(run.feature_names):,} features, a few for each cluster"
    return heatmap._replace(omitted=[*heatmap.omitted, which])


def _markers(means: np.ndarray) -> list[int]:
    """The clusters take turns to pick the feature that they are highest in, so a tiny one cannot fill the picture."""
    picked: list[list[int]] = [[] for _ in means]
    means = means.copy()
    for turn in range(MOST_ROWS):
        feature = int(means[turn % len(means)].argmax())
        picked[turn % len(means)].append(feature)
        means[:, feature] = -np.inf
    return [feature for features in picked for feature in features]


def loading_heatmaps(run: Run, fewest_rows: int = 1) -> list[Heatmap]:
    """One for each layer that has factors."""
    heatmaps = []
    for depth, layer in enumerate(run.model.density.layers):
        sizes = np.bincount(run.paths[:, depth], run.path_sizes)
        inputs, factors = layer.mean.shape[1], layer.mean.shape[2] - 1
        most = min(MOST_BLOCKS, MOST_COLUMNS // min(max(factors, 1), MOST_FACTORS), (sizes >= fewest_rows).sum())
        if not (factors and most):
            continue
        components = np.argsort(-sizes, kind="stable")[:most]
        loadings = layer.mean.numpy()[components, :, :-1]
        names = [f"factor {factor}" for factor in range(inputs)] if depth else run.feature_names
        if not depth:
            loadings *= (run.model.scaling.scale.numpy() / run.standardized.spread)[:, None]
        title, used = f"Loadings of layer {depth + 1}", int(np.count_nonzero(sizes))
        heatmaps.append(_readable(title, "component", names, components, used, loadings, run.is_trips and not depth))
    return heatmaps


def _readable(
    title: str, noun: str, names: list[str], shown: np.ndarray, used: int, values: np.ndarray, along_route: bool
) -> Heatmap:
    omitted = []
    if len(shown) < used:
        omitted.append(f"the {len(shown)} largest of {used:,} {noun}s")
    if values.shape[2] > MOST_FACTORS:
        omitted.append(f"the {MOST_FACTORS} strongest of each one's {values.shape[2]:,} factors")
        values = np.stack([block[:, strongest((block**2).sum(0), MOST_FACTORS)] for block in values])
    if along_route:
        names, values = _east_then_north(values)
    elif len(names) > MOST_ROWS:
        omitted.append(f"the {MOST_ROWS} strongest of {len(names):,} features")
        rows = strongest((values**2).sum((0, 2)), MOST_ROWS)
        names, values = [names[row] for row in rows], values[:, rows]
    return Heatmap(title, names, noun, shown.tolist(), values, omitted)


def _east_then_north(values: np.ndarray) -> tuple[list[str], np.ndarray]:
    """A trip's features alternate between east and north; apart, each is smooth from start to end."""
    points = values.shape[1] // 2
    marks = {2: "start", points // 2: "middle", points - 3: "end"}
    east, north = ([f"{way}, {marks[p]}" if p in marks else "" for p in range(points)] for way in ("east", "north"))
    gap = np.full_like(values[:, :3], np.nan)
    return east + [""] * gap.shape[1] + north, np.concatenate([values[:, 0::2], gap, values[:, 1::2]], axis=1)
