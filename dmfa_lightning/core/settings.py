"""The settings of the model and of its inference. They need no torch, so that a command is checked at once."""

from dataclasses import dataclass

from dmfa_lightning.errors import DMFAError

STEP_RULES = ("averaged", "natural")
BATCH_ROWS = 16384
SHORT_RUN_BATCH_ROWS = 1024
BATCH_CELLS = 2**23


@dataclass(frozen=True)
class Model:
    tail_degrees: float | None = None  # Student-t degrees of freedom; None is Gaussian
    shared_noise: bool = False  # the first layer's components share `lam`
    mean_variance: float = 2.0  # G: mu ~ Cauchy(0, sqrt(G))
    loading_scale: float = 1.0  # nu: the horseshoe's global scale
    noise_scale: float = 2.5  # A: 1 / sqrt(lam) ~ HalfCauchy(A)
    concentration: float = 1.0  # rho: the first layer's weights ~ Dirichlet(rho)
    deep_concentration: float = 1.0  # rho of the other layers

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "shared_noise":
                if not isinstance(value, bool):
                    raise DMFAError(f"model.{name}={value} must be true or false.")
            elif not (name == "tail_degrees" and value is None) and not _is_positive(value):
                raise DMFAError(f"model.{name}={value} must be a positive number.")

    @property
    def name(self) -> str:
        return "gaussian" if self.tail_degrees is None else "robust"

    def concentration_at(self, depth: int) -> float:
        return self.deep_concentration if depth else self.concentration

    def shares_noise_at(self, depth: int) -> bool:
        return self.shared_noise and depth == 0


def _is_positive(value: object) -> bool:
    return isinstance(value, int | float) and 0 < value < float("inf")


MODELS = {"gaussian": Model(), "robust": Model(tail_degrees=8.0, shared_noise=True)}


@dataclass(frozen=True)
class Inference:
    name: str = "structured"  # or "paper"
    step_rule: str = "averaged"  # of structured inference; the paper's has its own
    batch_size: int | None = None  # None chooses
    tolerance: float = 1e-5  # converged when a sweep gains fewer nats than this for each row and feature

    def __post_init__(self) -> None:
        if self.name not in ("structured", "paper"):
            raise DMFAError(f"inference={self.name} is unknown. Use structured or paper.")
        if self.step_rule not in STEP_RULES:
            raise DMFAError(f"step_rule={self.step_rule} is unknown. Use {' or '.join(STEP_RULES)}.")
        if self.batch_size is not None and not (isinstance(self.batch_size, int) and self.batch_size > 0):
            raise DMFAError(f"batch_size={self.batch_size} must be a positive whole number.")
        if not (isinstance(self.tolerance, int | float) and self.tolerance >= 0):
            raise DMFAError(f"tolerance={self.tolerance} must be a number from 0.")

    @property
    def is_paper(self) -> bool:
        return self.name == "paper"

    def batch_rows(self, rows: int, features: int, *, short_run: bool = False) -> int:
        """The rows in each step. Where that is all of them, a step is an exact sweep."""
        if self.batch_size is not None:
            return min(self.batch_size, rows)
        if self.is_paper:
            return min(max(rows // 20, 1), 1024)
        if short_run:
            return rows if rows <= 2 * SHORT_RUN_BATCH_ROWS else SHORT_RUN_BATCH_ROWS
        return min(rows, max(SHORT_RUN_BATCH_ROWS, min(BATCH_ROWS, BATCH_CELLS // features)))
