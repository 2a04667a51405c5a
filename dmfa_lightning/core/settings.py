"""The settings of the model and of its inference. They need no torch, so that a command is checked at once."""

from dataclasses import dataclass
from typing import Literal, get_args

from dmfa_lightning.support.declaration import KeyGroup, key

StepRule = Literal["averaged", "natural"]
STEP_RULES = get_args(StepRule)
MAX_STEPS = 5000
BATCH_ROWS = 16384
SHORT_RUN_BATCH_ROWS = 1024
BATCH_CELLS = 2**23


@dataclass(frozen=True)
class Model(KeyGroup):
    group = "model"

    tail_degrees: float | None = key(
        None,
        "The degrees of freedom of Student-t tails; `null` is Gaussian. `model=robust` has 8. "
        "Unless it or `model` is named, `arch=auto` chooses.",
    )
    shared_noise: bool = key(
        False,
        "The first layer's components share their noise variances, as under `model=robust`. "
        "Unless it or `model` is named, `arch=auto` chooses.",
    )
    mean_variance: float = key(2.0, "`G`: a mean is Cauchy with scale `sqrt(G)`.")
    loading_scale: float = key(1.0, "`nu`: the global scale of the loadings' horseshoe prior.")
    noise_scale: float = key(2.5, "`A`: a noise standard deviation is half-Cauchy with this scale.")
    concentration: float | None = key(
        None,
        "`rho`: of the Dirichlet prior on the first layer's weights. "
        "`null` is 1, or 0.5 where a search starts with spare components and lets them empty.",
    )
    deep_concentration: float | None = key(None, "The same for the other layers.")

    @property
    def name(self) -> str:
        return "gaussian" if self.tail_degrees is None else "robust"

    def concentration_at(self, depth: int) -> float:
        return (self.deep_concentration if depth else self.concentration) or 1.0

    def shares_noise_at(self, depth: int) -> bool:
        return self.shared_noise and depth == 0


MODELS = {"gaussian": Model(), "robust": Model(tail_degrees=8.0, shared_noise=True)}


@dataclass(frozen=True)
class Inference(KeyGroup):
    group = "inference"

    name: Literal["structured", "paper"] = key(
        "structured", "Or `paper`, the published algorithm: a fully factorised posterior, and one path for each row."
    )
    step_rule: StepRule = key("averaged", "Or `natural`. The paper's inference has its own rule, and takes neither.")
    batch_size: int | None = key(None, "The rows in a step, over all ranks; `null` chooses by the size of the data.")
    tolerance: float | None = key(
        None,
        "The fit has converged when a pass over the data gains fewer nats than this for each row and feature. "
        "`null` chooses by the goal. Raise it to stop sooner.",
        allows_zero=True,
    )

    @property
    def is_paper(self) -> bool:
        return self.name == "paper"

    def batch_rows(self, rows: int, features: int, *, short_run: bool = False) -> int:
        """The rows in each step. Where that is all of them, a step is an exact pass."""
        if self.batch_size is not None:
            return min(self.batch_size, rows)
        if self.is_paper:
            return min(max(rows // 20, 1), 1024)
        if short_run:
            return rows if rows <= 2 * SHORT_RUN_BATCH_ROWS else SHORT_RUN_BATCH_ROWS
        return min(rows, max(SHORT_RUN_BATCH_ROWS, min(BATCH_ROWS, BATCH_CELLS // features)))
