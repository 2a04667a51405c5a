"""Bayesian deep mixtures of factor analyzers (Kock, Klein and Nott)."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmfa_lightning.support.errors import DMFAError

if TYPE_CHECKING:
    from dmfa_lightning.estimator import DMFA

__all__ = ["DMFA", "DMFAError"]

# A wheel ships conf/ and datamodules/ inside the package; in a checkout they lie beside it.
if not (Path(__file__).parent / "datamodules").is_dir():
    __path__.append(str(Path(__file__).parent.parent))


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line answers --help and mistakes without loading torch.
    if name == "DMFA":
        from dmfa_lightning.estimator import DMFA

        return DMFA
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
