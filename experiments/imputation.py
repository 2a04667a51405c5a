"""Filling gaps in real data, against column means and nearest neighbours."""

from typing import Any

import numpy as np
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.preprocessing import scale

from experiments import methods, paper_sets
from experiments.study import Study

HIDDEN = 0.1


def run(study: Study) -> None:
    """The root mean squared error of imputing a random tenth of the values, in standard deviations."""
    sets = ["wine"] if study.quick else ["wine", "olive", "ecoli", "vehicle", "yeast"]
    errors = study.measure(imputation_errors, seed=study.seeds(3), name=sets)
    study.table("errors", errors.groupby("name", sort=False)[["DMFA", "KNNImputer", "column means"]].median())


def imputation_errors(study: Study, seed: int, name: str) -> dict[str, Any]:
    values = scale(paper_sets.load(study.data, name)[0])
    hidden = np.random.default_rng(seed).random(values.shape) < HIDDEN
    gapped = np.where(hidden, np.nan, values)
    filled = {
        "DMFA": methods.fit_ours("default", gapped, "auto", seed, study.quick).impute(gapped),
        "KNNImputer": KNNImputer().fit_transform(gapped),
        "column means": SimpleImputer().fit_transform(gapped),
    }
    return {method: float(np.sqrt(np.square(each - values)[hidden].mean())) for method, each in filled.items()}
