"""What to try next: commands that suit this result. The page puts the run's folder in place of `RUN`."""

import shlex
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dmfa_lightning.report.run import Run
from dmfa_lightning.report.wording import count, percent

DOMINANT = 0.6  # of all rows, in one cluster
SURE = 0.9
ARGUMENTS = {"clusters": "n_clusters", "seed": "random_state", "trainer.max_steps": "max_steps"}  # of `DMFA`, by key


class Step(NamedTuple):
    reason: str
    command: str


def next_steps(run: Run) -> list[Step]:
    """The most pressing first."""
    return [*_about_the_fit(run), *_about_the_number(run), *_about_the_rows(run)]


def predict_command(run: Run, clusters: int | str) -> str:
    if run.result.get("python"):
        return f"model.cut({clusters}).predict(X)"
    path = _keys(run).get("data.path", "=FILE").partition("=")[2].strip("'\"")
    return f"dmfa predict RUN/model.pt {shlex.quote(path)} clusters={clusters} -o clusters_{clusters}.csv"


def _about_the_fit(run: Run) -> Iterator[Step]:
    if run.result.get("converged") is False:
        steps = max(4 * run.result["steps"], 5000)
        yield Step("Training stopped before it converged. Give it longer.", _train(run, f"trainer.max_steps={steps}"))
    if run.model.goal == "density":
        yield Step(
            "This model was fitted for its density, so a cluster is whatever one component covers. "
            f"To get {'routes' if run.is_trips else 'groups that a person would recognise'}, ask for clusters.",
            _train(run, "goal=clusters", "arch=auto", "clusters=auto", "inference=structured"),
        )


def _about_the_number(run: Run) -> Iterator[Step]:
    found, cut, largest = len(run.clusters), len(run.sizes), run.clusters[0]
    if found > 2:
        coarser = _clearest_cut(run)
        yield Step(f"For a simpler story, merge the clusters into {coarser}.", predict_command(run, coarser))
    group = next(group for group in run.groups if group.is_in(cut))
    share = group.size / run.result["rows"]
    if found > 1 and share > DOMINANT and group.last < run.components:
        reason = f"Cluster {largest} holds {percent(share)} of the {run.noun}s. A cut into {group.last + 1} divides it."
        yield Step(reason, predict_command(run, group.last + 1))
    elif cut < run.components:
        finer = min(max(2 * cut, 3), run.components)
        yield Step(f"For more detail, cut the same model into {finer} clusters.", predict_command(run, finer))
    if run.components < 1.5 * found and (more := max(2 * found, 3)) <= run.result["rows"] // 2:
        reason = f"This model gives at most {count(run.components, 'cluster')}. To get {more}, fit again."
        yield Step(reason, _train(run, f"clusters={more}", "arch=auto", "goal=clusters", "inference=structured"))


def _about_the_rows(run: Run) -> Iterator[Step]:
    if run.is_trips and not (run.model.recipe.get("keep_direction") or run.result.get("python")):
        yield Step("A trip and its reverse share a route. To tell them apart:", _train(run, "data.keep_direction=true"))
    if len(run.clusters) > 1:
        unsure = float((run.sample.probability < SURE).mean())
        doubt = f"About {percent(unsure)} of the {run.noun}s lie between clusters, with a probability below {SURE}. "
        yield Step(
            doubt * (unsure > 0.02) + "To see which clusters are firm, fit with another seed and compare the reports.",
            _train(run, f"seed={(run.result.get('seed') or 0) + 1}"),
        )
    if run.result.get("python"):
        yield Step(f"To assign other {run.noun}s:", "model.predict(other_rows)")
        return
    yield Step(
        f"Every {run.noun}'s cluster is in assignments.parquet. To assign the {run.noun}s of another file:",
        "dmfa predict RUN/model.pt FILE -o assigned.csv",
    )


def _clearest_cut(run: Run) -> int:
    """Of the cuts into a third to two thirds as many clusters, the one whose next merge is the longest step up."""
    found, heights = len(run.clusters), run.model.hierarchy.tree[::-1, 2]
    cuts = np.arange(max((found + 2) // 3, 2), 2 * found // 3 + 1)
    return int(cuts[(heights[cuts - 2] - heights[cuts - 1]).argmax()])


def _keys(run: Run) -> dict[str, str]:
    """The keys that the run was given, each with its whole `key=value`."""
    return {word.partition("=")[0].lstrip("+~"): word for word in run.result.get("keys", [])}


def _train(run: Run, *changes: str) -> str:
    """The run's own command with these changes. The first release did not record its keys, which `KEYS` stands for."""
    if run.result.get("python"):
        pairs = (change.split("=") for change in changes)
        named = (f"{ARGUMENTS.get(key, key)}={value if value.isdigit() else repr(value)}" for key, value in pairs)
        known = ", known_labels=labels" if run.model.recipe.get("known_labels") else ""
        return f"model.set_params({', '.join(named)}).fit(X{known})"
    keys = _keys(run)
    for change in changes:
        key, _, value = change.partition("=")
        if value not in ("auto", "structured") or key in keys or "experiment" in keys:  # a default needs no word
            keys[key] = change
    return shlex.join(["dmfa", "train", *["KEYS"] * ("keys" not in run.result), *keys.values()])
