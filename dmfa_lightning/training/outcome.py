"""What a job leaves behind: a short run its score, and a full run its model, report and `result.json`."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from pytorch_lightning.loggers import Logger

from dmfa_lightning.core.model import architecture_of
from dmfa_lightning.core.trees import to_device
from dmfa_lightning.errors import DMFAError
from dmfa_lightning.fitted import FittedModel
from dmfa_lightning.metrics import agreement
from dmfa_lightning.model_file import save_model
from dmfa_lightning.selection.ranking import write_ranking
from dmfa_lightning.training.final_pass import Tally, final_pass
from dmfa_lightning.training.module import DeepMixtureModule
from dmfa_lightning.training.settings import Job

FORMAT_VERSION = 1


def score(module: DeepMixtureModule) -> dict[str, Any]:
    """Every candidate of a sweep is scored on the same rows: the whole sample."""
    elbo = sum(module.elbo_terms(module.share_of_sample(len(module.sample.values))).values())
    if not np.isfinite(elbo):
        raise DMFAError(f"Its ELBO became {elbo}.")
    weights = [layer.weights.mean.tolist() for layer in module.progress.state.posterior]
    last_steps = module.step - int(0.95 * module.step)  # a heat has left earlier ones in the list
    paper_score = float(np.mean(module.progress.batch_elbos[-last_steps:]))
    return _description(module) | {"elbo": elbo, "paper_score": paper_score, "weights": weights}


def publish(
    job: Job, module: DeepMixtureModule, logger: Logger, resumed_from: int
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Write all but `result.json`, and return its content and the report's figures. Other ranks only help to assign."""
    problem, progress, manifest = module.problem, module.progress, job.cache.manifest
    converged = progress.convergence.converged
    fitted = FittedModel(problem, progress.state, module.sample.scaling, manifest.recipe, np.nan, converged, [])
    began = time.perf_counter()
    tally = final_pass(fitted, job.cache, module.ranks, module.gaps, job.folder)
    if module.ranks.rank:
        return {}, {}
    logger.log_metrics({"assigned_rows_per_second": manifest.records / (time.perf_counter() - began)}, module.step)

    sizes = [0] * fitted.architecture.components[0]
    for path, rows in tally.paths.items():
        sizes[path[0]] += rows
    elbo = problem.elbo(progress.state.posterior, problem.floor.new_tensor(tally.bound / problem.total_weight))
    on_cpu = {"problem": problem.to("cpu"), "state": to_device(progress.state, "cpu")}
    save_model(replace(fitted, elbo=elbo, sizes=sizes, **on_cpu), job.folder / "model.pt")  # type: ignore[arg-type]

    wild = [f"{tally.wild_values:,} value(s) lie so far from all others that the fit took them as missing."]
    result = _description(module) | {
        "elbo": elbo,
        "converged": converged,
        "resumed_from_step": resumed_from,
        "seed": job.settings.request.seed,
        "data": job.settings.data_name,
        "records": manifest.records,
        "rows": sum(sizes),
        "skipped": manifest.skipped,
        "features": len(manifest.features),
        "clusters": int(np.count_nonzero(sizes)),
        "sizes": sizes,
        **_label_scores(tally, len(sizes)),
        "notes": manifest.notes + wild * bool(tally.wild_values),
        "ranking": progress.ranking,
        "paths": [{"path": list(path), "rows": rows} for path, rows in sorted(tally.paths.items())],
        "history": {"step": progress.convergence.steps, "elbo": progress.convergence.elbos},
        "feature_names": manifest.features,
    }
    if progress.ranking and not job.ranking:  # a sweep has written its own, one folder up
        write_ranking(job.folder / "ranking.csv", progress.ranking)

    from dmfa_lightning.report import write_report  # short runs do not pay for importing it

    return result, write_report(job.folder, result)


def _description(module: DeepMixtureModule) -> dict[str, Any]:
    architecture = architecture_of(module.progress.state.posterior)
    return {
        "format_version": FORMAT_VERSION,
        "arch": str(architecture),
        "model": module.problem.model.name,
        "inference": module.problem.inference.name,
        "parameters": architecture.parameters(module.sample.features),
        "steps": module.step,
    }


def _label_scores(tally: Tally, clusters: int) -> dict[str, Any]:
    labels = sorted({label for label, _ in tally.confusion})
    if not labels:
        return {}
    counts = [[tally.confusion[label, cluster] for cluster in range(clusters)] for label in labels]
    return {"metrics": agreement(np.array(counts)), "confusion": {"labels": labels, "counts": counts}}
