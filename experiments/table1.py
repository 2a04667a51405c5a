"""Table 1 of the paper: five real sets, with the true number of clusters."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from experiments import methods, paper_sets
from experiments.study import Study

SETS = ("wine", "olive", "ecoli", "vehicle", "satellite")
ARCHITECTURES = {  # that the paper's search chose
    "wine": "3x3-2x1",
    "olive": "3x3-1x1",
    "ecoli": "8x3-1x1",
    "vehicle": "4x4-1x1",
    "satellite": "6x11-4x2",
}
PUBLISHED = {  # each the best of ten runs
    ("ari", "published: VIdmfa"): (0.982, 1.000, 0.726, 0.208, 0.449),
    ("ami", "published: VIdmfa"): (0.973, 1.000, 0.688, 0.354, 0.546),
    ("mr", "published: VIdmfa"): (0.006, 0.000, 0.202, 0.499, 0.390),
    ("ari", "published: best of eleven"): (0.983, 1.000, 0.765, 0.224, 0.624),
    ("ami", "published: best of eleven"): (0.973, 1.000, 0.710, 0.371, 0.666),
    ("mr", "published: best of eleven"): (0.006, 0.000, 0.173, 0.476, 0.226),
}


def run(study: Study) -> None:
    """Wine, Olive, Ecoli, Vehicle and Satellite, beside the published figures."""
    sets = list(SETS[:2] if study.quick else SETS)
    for name in sets:
        paper_sets.find(study.data, name, name)
    fits = study.measure(
        set_score, seed=study.seeds(3), name=sets, method=["default", "inference=paper", *methods.PEERS]
    )
    searched = study.measure(set_score, seed=study.seeds(10), name=sets, method=["inference=paper"])
    fixed = study.measure(published_architecture, seed=study.seeds(10), name=sets)
    for runs, method in (searched, "inference=paper"), (fixed, "inference=paper, published architecture"):
        best = runs.loc[runs.groupby("name")["elbo"].idxmax()]  # the paper's own protocol
        every = runs.assign(method=f"{method}, all its runs")
        fits = pd.concat([fits, every, best.assign(method=f"{method}, best ELBO of its runs")])
    tables = {}
    for measure in ("ari", "ami", "mr"):
        published = {method: row for (own, method), row in PUBLISHED.items() if own == measure}
        ours = fits.pivot_table(measure, "method", "name", aggfunc="median", sort=False)
        tables[measure] = pd.concat([ours, pd.DataFrame(published, SETS).T])[sets]
        study.table(measure, tables[measure].assign(sum=tables[measure].sum(axis=1)))
    study.table(
        "ari_range",
        fits.pivot_table("ari", "method", "name", aggfunc=lambda ari: f"{min(ari):.3f} to {max(ari):.3f}", sort=False),
    )
    study.figure("ari", _bars(tables["ari"]))


def set_score(study: Study, seed: int, name: str, method: str) -> dict[str, Any]:
    return methods.score(method, *paper_sets.load(study.data, name), seed, study.quick)


def published_architecture(study: Study, seed: int, name: str) -> dict[str, Any]:
    values, labels = paper_sets.load(study.data, name)
    return methods.score("inference=paper", values, labels, seed, study.quick, arch=ARCHITECTURES[name])


def _bars(table: pd.DataFrame) -> Figure:
    figure = Figure((13, 4), layout="constrained")
    colours = [
        "C1" if "published" in method else "silver" if method in methods.PEERS else "C0" for method in table.index
    ]
    for axes, name in zip(figure.subplots(1, table.shape[1], sharey=True), table, strict=True):
        axes.barh(table.index[::-1], table[name][::-1], color=colours[::-1])
        axes.set(title=name.capitalize(), xlabel="ARI", xlim=(0, 1))
    return figure
