"""`model.pt`: all that prediction needs, preprocessing included."""

from dataclasses import asdict
from pathlib import Path

from dmfa_lightning.archive import DamagedFileError, read_archive, write_archive
from dmfa_lightning.core.inference import Problem, State
from dmfa_lightning.core.scaling import Scaling
from dmfa_lightning.core.settings import Inference, Model
from dmfa_lightning.core.storage import from_plain, to_plain
from dmfa_lightning.fitted import FittedModel

FORMAT_VERSION = 1


def save_model(fitted: FittedModel, path: Path) -> None:
    problem = fitted.problem
    content = {
        "arch": str(fitted.architecture),
        "model": asdict(problem.model),
        "inference": asdict(problem.inference),
        "data": {"rows": problem.rows, "total_weight": problem.total_weight, "batch_rows": problem.batch_rows},
        "state": to_plain(fitted.state._replace(adaptive=None)),
        "scaling": to_plain(fitted.scaling),
        "recipe": fitted.recipe,
        "elbo": fitted.elbo,
        "converged": fitted.converged,
        "sizes": fitted.sizes,
    }
    write_archive(path, "model", FORMAT_VERSION, content)


def load_model(path: Path) -> FittedModel:
    content = read_archive(path, "model", FORMAT_VERSION)
    try:
        scaling = from_plain(Scaling, content["scaling"])
        problem = Problem(
            Model(**content["model"]), Inference(**content["inference"]), scaling.floor, **content["data"]
        )
        facts = (content[key] for key in ("recipe", "elbo", "converged", "sizes"))
        fitted = FittedModel(problem, from_plain(State, content["state"]), scaling, *facts)
        fitted.assign(scaling.centre[None].numpy())  # shows that the shapes agree
    except (AttributeError, IndexError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise DamagedFileError(path, "model") from error
    return fitted
