"""Finished runs for the report to read, fitted without Lightning so that they cost little."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from sklearn.cluster import KMeans

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.inference import State
from dmfa_lightning.core.settings import MODELS, Inference
from dmfa_lightning.datamodules.trips.projection import to_plane
from dmfa_lightning.model.file import save_model
from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.selection.sample import Sample
from dmfa_lightning.selection.starts import start_from
from tests.core.stepping import train

AWKWARD_TEXTS = [
    "</script><script>document.title='ran'</script>",
    '"><img src=x onerror="document.title=1">',
    r"$\nosuchcommand{x$ & {{ 7 * 7 }}",
    "温度",
    "درجة الحرارة",
    "<!-- 007",
]


def blobs(rows, features, clusters):
    """Rows of groups that differ in size and lie apart, along the first feature too, and each row's group."""
    random = np.random.default_rng(0)
    truth = (clusters * np.linspace(0, 1, rows, endpoint=False) ** 0.7).astype(int)
    centres = random.normal(size=(clusters, features)) * 3
    centres[:, 0] = 10 * np.arange(clusters)
    return centres[truth] + random.normal(size=(rows, features)), truth


def tight_groups(groups):
    """Groups of ten rows, far apart."""
    random = np.random.default_rng(0)
    return random.normal(size=(groups, 12)).repeat(10, 0) + random.normal(0, 0.01, (10 * groups, 12))


def fan_of_trips(trips):
    """Bent trips of about 3 km that leave three places in three directions."""
    random = np.random.default_rng(0)
    group, along = np.arange(trips)[:, None] % 3, np.linspace(0, 1, 50)
    heading = 2 * group + random.normal(0, 0.15, (trips, 1)) + along * random.normal(0, 0.3, (trips, 1))
    routes = 500 * group + random.normal(3000, 300, (trips, 1)) * along * np.exp(1j * heading)
    return routes.view(float) + random.normal(0, 10, (trips, 100))


def voyages(centre, *crossings):
    """Twenty trips near each straight line (from longitude, latitude, to longitude, latitude), and their recipe."""
    ends = np.repeat(crossings, 20, axis=0) + np.random.default_rng(0).normal(0, 0.3, (20 * len(crossings), 4))
    lines = np.linspace(ends[:, :2], ends[:, 2:], 50, axis=1)
    values = to_plane(lines[..., 0], lines[..., 1], centre, projected=False).view(float)
    return values, {"kind": "trips", "centre": centre, "projected": False}


def by_k_means(parts):
    return KMeans(parts, n_init=1, random_state=0).fit_predict


def by_first_feature(parts):
    return lambda rows: np.argsort(np.argsort(rows[:, 0])) * parts // len(rows)


def finished_run(
    folder, values, arch, start, *, steps=5, recipe=None, ids=None, labels=None, cut=None, backward=None, **overrides
):
    """Fit `values` from the partition that `start(standardised rows)` gives, and write what training would.

    `cut` groups the components into this many clusters, and `backward` marks the trips that were reversed.
    """
    rows, features = values.shape
    sample = Sample.of(values, np.ones(rows), rows, rows)
    problem = sample.problem(MODELS["gaussian"], Inference())
    architecture, batch = Architecture.parse(arch), sample.batch()
    state = State(start_from(sample, start(sample.filled()), architecture, problem, 0))
    state, convergence = train(problem, state, [batch] * steps, batch)
    components, elbos = architecture.components[0], [float(elbo) for elbo in convergence.elbos]
    recipe = recipe or {"kind": "table"}
    model = FittedModel(problem, state, sample.scaling, recipe, 0.0, True, [0] * components)
    model = model.cut(cut) if cut else model
    paths, component, _, log_density = model.assign(values)
    model = replace(model, sizes=np.bincount(component, minlength=components).tolist())
    sizes, by_path = model.cluster_sizes.tolist(), Counter(map(tuple, np.column_stack([component, paths]).tolist()))

    folder.mkdir(parents=True, exist_ok=True)
    save_model(model, folder / "model.pt")
    uniform, unusual = np.arange(min(rows, 10_000)), np.argsort(log_density)[:20]
    kept = np.concatenate([uniform, unusual])
    columns = {
        "row": kept,
        "id": pa.array([ids and ids[row] for row in kept], pa.string()),
        "label": pa.array([labels and labels[row] for row in kept], pa.string()),
        "values": pa.FixedSizeListArray.from_arrays(values[kept].ravel(), features),
        "unusual": np.arange(len(kept)) >= len(uniform),
    }
    if backward is not None:
        columns["reversed"] = backward[kept]
    pq.write_table(pa.table(columns), folder / "sample.parquet")
    result = {
        "format_version": 2,
        "arch": arch,
        "model": "gaussian",
        "inference": "structured",
        "seed": 0,
        "data": folder.name,
        "records": rows,
        "rows": rows,
        "skipped": {},
        "features": features,
        "feature_names": [f"x{feature}" for feature in range(features)],
        "notes": [],
        "steps": int(state.step),
        "converged": True,
        "elbo": elbos[-1] if elbos else 0.0,
        "clusters": int(np.count_nonzero(sizes)),
        "sizes": sizes,
        "paths": [{"path": path, "component": first, "rows": n} for (first, *path), n in by_path.items()],
        "history": {"step": convergence.steps, "elbo": elbos},
        "ranking": None,
    }
    if labels:
        names, pairs = sorted(set(labels)), Counter(zip(labels, paths[:, 0].tolist(), strict=True))
        counts = [[pairs[name, cluster] for cluster in range(len(sizes))] for name in names]
        result["confusion"] = {"labels": names, "counts": counts}
    (folder / "result.json").write_text(json.dumps(result | overrides))
    return folder
