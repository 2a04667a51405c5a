"""What a job leaves behind: a short run its score, and a full run its model, report and `result.json`."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dmfa_lightning.datamodules.cache import Manifest
from dmfa_lightning.datamodules.records import WARNING
from dmfa_lightning.fitting.description import describe_clusters, describe_model, describe_training
from dmfa_lightning.fitting.driver import Fit
from dmfa_lightning.fitting.metrics import agreement
from dmfa_lightning.fitting.steps import Training
from dmfa_lightning.model.file import save_model
from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.selection.grouping.routes import route_distance
from dmfa_lightning.selection.ranking import write_ranking
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.training.job import Job
from dmfa_lightning.training.row_files import RowFiles

FORMAT_VERSION = 2


def score(run: Training) -> dict[str, Any]:
    """Every candidate of a sweep is scored on the same rows: the whole sample."""
    elbo = sum(run.elbo_terms(run.problem.released(), run.share_of_sample(len(run.sample.values))).values())
    if not np.isfinite(elbo):
        raise DMFAError(f"Its ELBO became {elbo}.")
    weights = [layer.weights.mean.tolist() for layer in run.progress.state.posterior]
    scores = {"elbo": elbo, "paper_score": run.paper_score(), "weights": weights}
    return {"format_version": FORMAT_VERSION} | describe_model(run.problem, run.progress.state) | scores


def publish(job: Job, fit: Fit, files: RowFiles, resumed_from: int) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Write the model and the report. Returns the content of `result.json`, and the report's figures."""
    (fitted, progress, totals, warnings), manifest = fit, job.cache.manifest
    save_model(fitted, job.folder / "model.pt")

    wild = [f"{totals.wild_values:,} value(s) lie so far from all others that the fit took them as missing."]
    result = {
        "format_version": FORMAT_VERSION,
        **describe_model(fitted.problem, fitted.state),
        "elbo": fitted.elbo,
        "converged": fitted.converged,
        "resumed_from_step": resumed_from,
        "seed": job.settings.request.seed,
        "data": job.settings.data_name,
        "keys": list(job.settings.keys),
        "records": manifest.records,
        "skipped": manifest.skipped,
        "features": len(manifest.features),
        **describe_clusters(fitted, totals.paths),
        "warnings": _reading_warnings(manifest) + warnings,
        **_label_scores(files.confusion, len(fitted.cluster_sizes)),
        **(_route_distances(fitted, files.sample) if manifest.recipe["kind"] == "trips" else {}),
        "notes": manifest.notes + wild * bool(totals.wild_values),
        **describe_training(progress),
        "feature_names": manifest.features,
    }
    if progress.ranking and not job.ranking:  # a sweep has written its own, one folder up
        write_ranking(job.folder / "ranking.csv", progress.ranking)

    from dmfa_lightning.report import write_report  # short runs do not pay for importing it

    return result, write_report(job.folder, result)


def _reading_warnings(manifest: Manifest) -> list[str]:
    """Those about a table's columns and values, which decide what the clusters mean."""
    notes = manifest.notes if manifest.recipe["kind"] == "table" else []
    return [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]


def _label_scores(confusion: Counter[tuple[str, int]], clusters: int) -> dict[str, Any]:
    labels = sorted({label for label, _ in confusion})
    if not labels:
        return {}
    counts = [[confusion[label, cluster] for cluster in range(clusters)] for label in labels]
    return {"metrics": agreement(np.array(counts)), "confusion": {"labels": labels, "counts": counts}}


def _route_distances(fitted: FittedModel, sample: pa.Table) -> dict[str, Any]:
    """Of the uniform sample, which is all the trips of a small file."""
    shown = sample.filter(pc.invert(sample["unusual"]))
    values = (shown if len(shown) else sample)["values"].combine_chunks()
    trips = np.from_dlpack(values.flatten()).reshape(len(values), -1)
    assigned = fitted.assign(trips)
    paths = np.column_stack([assigned.component, assigned.path[:, 1:]])
    groups = {"clusters": assigned.path[:, 0], "paths": paths, "unclustered": np.zeros(len(trips))}
    distances = {name: route_distance(trips, each) for name, each in groups.items()}
    return {"route_distance": distances | {"unit": "as in the file" if fitted.recipe["projected"] else "m"}}
