"""Split-and-merge moves, which lift a fit out of a local optimum of the ELBO."""

import numpy as np

from dmfa_lightning.selection.partitions import leading_svd
from dmfa_lightning.selection.trials import Trial, by_elbo


def split_and_merge(trial: Trial, moves: int, passes: int) -> Trial:
    """Dissolve a cluster that others can stand in for, and split a large one, by place or by fit in turn."""
    subsample, clusters = trial.subsample, trial.architecture.components[0]
    values, random = subsample.sample.filled(), np.random.default_rng(subsample.seed)
    for move in range(moves):
        evidence = trial.density().component_evidence(subsample.sample.whole).numpy()
        runner_up, best = np.sort(evidence, axis=1)[:, -2:].T
        loss_if_dissolved = np.bincount(evidence.argmax(1), best - runner_up, minlength=clusters)
        freed = random.choice(np.argsort(loss_if_dissolved)[:3])
        evidence[:, freed] = -np.inf
        labels = evidence.argmax(1)

        rows = np.flatnonzero(labels == random.choice(labels))
        along = best[rows] if move % 2 else leading_svd(values[rows] - values[rows].mean(0), 1)[0][:, 0]
        labels[rows[along < np.median(along)]] = freed
        trial = by_elbo([trial, Trial(subsample, trial.architecture, trial.model, trial.start, labels).run(passes)])[0]
    return trial
