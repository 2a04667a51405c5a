"""The page of a model and rows that are in memory, for `DMFA.report`."""

import html
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dmfa_lightning.fitting.description import describe_clusters, describe_model
from dmfa_lightning.fitting.shown_rows import ShownRows
from dmfa_lightning.model.classes import classes_of
from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.report.figures import shareable_figures
from dmfa_lightning.report.page import render_page
from dmfa_lightning.report.run import Rows, Run
from dmfa_lightning.report.wording import shorten
from dmfa_lightning.support.atomic import atomic_write
from dmfa_lightning.support.errors import DMFAError


@dataclass(frozen=True)
class Page:
    """A notebook shows it in a frame, which keeps its styles and scripts apart from the notebook's."""

    html: str = field(repr=False)
    path: Path | None

    def _repr_html_(self) -> str:
        style = "width:100%;height:80vh;min-height:600px;border:0;background:white"
        page = html.escape(self.html)
        return f'<iframe title="DMFA report" sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'


def make_page(fitted: FittedModel, shown: ShownRows, facts: dict[str, Any], path: Path | None) -> Page:
    """`facts` are those keys of `result.json` that only the fit could tell."""
    run = _run(fitted, shown, facts)
    page = Page(render_page(run, shareable_figures(run).get("elbo")), path)
    if path is not None:
        try:
            with atomic_write(path) as partial:
                partial.write_text(page.html, encoding="utf-8", errors="replace")
        except OSError as error:
            raise DMFAError(f"Cannot write {path}: {error.strerror}. Give a file that can be written.") from error
    return page


def _run(fitted: FittedModel, shown: ShownRows, facts: dict[str, Any]) -> Run:
    values = shown.values[:].astype(np.float64)
    assigned, clusters = fitted.assign(values), fitted.component_cluster[shown.components]
    rows = Rows(
        numbers=shown.numbers,
        ids=shown.ids,
        labels=np.full(len(values), None),
        values=values,
        backward=np.full(len(values), 0 if fitted.recipe.get("keep_direction") else np.nan),
        clusters=clusters,
        paths=np.column_stack([shown.components, assigned.path[:, 1:]]),
        probability=fitted.probabilities(values)[np.arange(len(values)), clusters],
        log_density=assigned.log_density,
    )
    result = describe_model(fitted.problem, fitted.state) | describe_clusters(fitted, shown.paths) | facts
    result |= {
        "python": True,
        "elbo": fitted.elbo,
        "converged": fitted.converged,
        "skipped": {"all_missing": shown.empty},
        "warnings": [*facts.get("warnings", []), *_key_to_labels(fitted)],
        "feature_names": fitted.recipe.get("features") or [f"x{column}" for column in range(values.shape[1])],
    }
    uniform = np.flatnonzero(~(shown.is_unusual | shown.is_example) | shown.is_unusual.all())
    return Run(
        result,
        fitted,
        sample=rows.take(np.random.default_rng(0).permutation(uniform)),
        unusual=rows.take(np.flatnonzero(shown.is_unusual)),
        examples=rows.take(np.flatnonzero(shown.is_example)),
    )


def _key_to_labels(fitted: FittedModel) -> list[str]:
    if (classes := classes_of(fitted).tolist()) == list(range(len(classes))):
        return []
    key = ", ".join(f"{cluster} is “{shorten(label)}”" for cluster, label in enumerate(classes))
    return [f"This page numbers the clusters by their places in classes_, so that {key}."]
