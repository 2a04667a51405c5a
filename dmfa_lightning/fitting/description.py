"""What `result.json` and the report say of a fit, whichever door it came through."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dmfa_lightning.core.inference import Problem, State
from dmfa_lightning.core.model import architecture_of
from dmfa_lightning.fitting.progress import Progress
from dmfa_lightning.model.fitted import FittedModel


def describe_model(problem: Problem, state: State) -> dict[str, Any]:
    architecture = architecture_of(state.posterior)
    return {
        "arch": str(architecture),
        "goal": "clusters" if problem.hold else "density",
        "model": problem.model.name,
        "inference": problem.inference.name,
        "parameters": architecture.parameters(len(problem.floor)),
        "steps": state.step,
    }


def describe_training(progress: Progress) -> dict[str, Any]:
    history = {"step": progress.convergence.steps, "elbo": progress.convergence.elbos}
    return {"ranking": progress.ranking, "history": history}


def describe_clusters(fitted: FittedModel, paths: Mapping[tuple[int, ...], int]) -> dict[str, Any]:
    """`paths` counts the rows by a component of each layer."""
    cluster_of = fitted.component_cluster.tolist()
    sizes = np.bincount([cluster_of[path[0]] for path in paths], list(paths.values()), max(cluster_of) + 1).astype(int)
    return {
        "rows": int(sizes.sum()),
        "clusters": int(np.count_nonzero(sizes)),
        "sizes": sizes.tolist(),
        "components": len(cluster_of),
        "paths": [
            {"path": [cluster_of[component], *deeper], "component": component, "rows": rows}
            for (component, *deeper), rows in sorted(paths.items())
        ],
    }
