"""The keys of `dmfa train`, but for those of the data, which each source declares, and those of the mathematics."""

from dataclasses import dataclass
from typing import Literal

from dmfa_lightning.core.settings import MAX_STEPS, Inference, Model
from dmfa_lightning.support.declaration import KeyGroup, key, keys_of


@dataclass(frozen=True)
class TopLevel(KeyGroup):
    """All but `out` are arguments of `Request.of`."""

    group = ""

    arch: str = key(
        "auto",
        "`KxD` for each layer: `10x5-10x2` is 10 components with 5 factors, then 10 with 2. Each `D` is below the size "
        "of its layer's input. `auto` searches on a budget, and `grid` sweeps all of the paper's candidates.",
    )
    goal: Literal["auto", "clusters", "density"] = key(
        "auto",
        "`clusters` are groups that a person would recognise, and `density` is the best fit, with each component a "
        "cluster. `auto` is `density` for a fixed `arch` on a table and for the paper's methods, and else `clusters`.",
    )
    clusters: int | Literal["auto", "overfitted"] = key(
        "auto",
        "How many clusters. `auto` finds the number, or takes the first `K` of a fixed `arch`; a smaller number groups "
        "those components. `overfitted` finds it in the paper's way.",
    )
    standardize: bool | Literal["auto"] = key(
        "auto",
        "`true` scales each feature to unit variance, which the priors assume. `auto` does so inside the model, but "
        "lets columns of one kind keep their own scales while the clusters are found.",
    )
    seed: int = key(0, "The same seed gives the same result.", allows_zero=True)
    out: str | None = key(
        None,
        "The output folder; `null` is a new one under `runs/`. Repeating a command with the same `out` resumes it.",
        decides_result=False,
    )


@dataclass(frozen=True)
class TrainerSettings(KeyGroup):
    group = "trainer"

    accelerator: Literal["auto", "cpu", "cuda", "gpu"] = key(
        "auto", "`cpu` or `cuda`. `auto` is CUDA where there is a GPU.", decides_result=False
    )
    devices: int = key(1, "Ranks on each node. `auto` is one for each GPU.", decides_result=False)
    num_nodes: int = key(1, "How many machines train together.", decides_result=False)
    max_steps: int = key(MAX_STEPS, "Training stops sooner if it converges. This also caps a sweep's short runs.")
    checkpoint_seconds: float = key(60, "The time between checkpoints.", allows_zero=True, decides_result=False)


@dataclass(frozen=True)
class SweepSettings(KeyGroup):
    group = "sweep"

    steps: int = key(250, "The steps of each candidate's short run.")
    refit: bool = key(True, "Fit the winner to convergence, in `best/`.", decides_result=False)
    halving: bool | Literal["auto"] = key(
        "auto",
        "`auto` drops the candidates that are far behind after a tenth of the steps, in a sweep of five or more. "
        "`true` keeps only the best quarter, after a fifth of the steps. `false` drops none.",
    )


@dataclass(frozen=True)
class LoggerSettings(KeyGroup):
    group = "logger"

    name: Literal["wandb", "csv", "none"] = key(
        "wandb", "Or `csv`, which writes `logs/version_0/metrics.csv` in `out`, or `none`.", decides_result=False
    )
    project: str = key("dmfa-lightning", "The W&B project.", decides_result=False)
    entity: str | None = key(None, "The W&B user or team; `null` is that of your login.", decides_result=False)
    mode: Literal["auto", "offline"] = key(
        "auto", "`auto` is online if you are logged in to W&B, and otherwise `offline`.", decides_result=False
    )
    upload_report: bool = key(False, "Send the report, which holds rows and ids, to W&B.", decides_result=False)


KEYS = [
    declared
    for kind in (TopLevel, Model, Inference, TrainerSettings, SweepSettings, LoggerSettings)
    for declared in keys_of(kind)
]
