"""`model.pt`: all that prediction needs, preprocessing included."""

from dataclasses import asdict
from pathlib import Path

from dmfa_lightning.core.hold import Hold
from dmfa_lightning.core.inference import Problem, State
from dmfa_lightning.core.scaling import Scaling
from dmfa_lightning.core.settings import Inference, Model
from dmfa_lightning.core.storage import from_plain, to_plain
from dmfa_lightning.model.archive import DamagedFileError, read_archive, write_archive
from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.model.hierarchy import Hierarchy
from dmfa_lightning.model.packing import to_packed, unpacked

FORMAT_VERSION = 2  # version 1 has no hold and no hierarchy: each of its components is a cluster


def save_model(fitted: FittedModel, path: Path) -> None:
    problem = fitted.problem
    content = {
        "arch": str(fitted.architecture),
        "model": asdict(problem.model),
        "inference": asdict(problem.inference),
        "data": {"rows": problem.rows, "total_weight": problem.total_weight, "batch_rows": problem.batch_rows},
        "state": to_packed(fitted.state._replace(adaptive=None)),
        "scaling": to_plain(fitted.scaling),
        "recipe": fitted.recipe,
        "elbo": fitted.elbo,
        "converged": fitted.converged,
        "sizes": fitted.sizes,
        "hold": to_packed(problem.hold),
        "hierarchy": fitted.grouping and fitted.grouping.as_plain(),
    }
    write_archive(path, "model", FORMAT_VERSION, content)


def load_model(path: Path) -> FittedModel:
    """From a model file, or from the folder of a run."""
    path = path / "model.pt" if path.is_dir() else path
    content = read_archive(path, "model", FORMAT_VERSION)
    try:
        scaling = from_plain(Scaling, content["scaling"])
        model, inference = Model(**content["model"]), Inference(**content["inference"])
        state, hold = from_plain(State, unpacked(content["state"])), from_plain(Hold, unpacked(content.get("hold")))
        problem = Problem(model, inference, scaling.floor, **content["data"], hold=hold)
        hierarchy = Hierarchy.of_plain(content["hierarchy"]) if content.get("hierarchy") else None
        facts = {key: content[key] for key in ("recipe", "elbo", "converged", "sizes")}
        fitted = FittedModel(problem, state, scaling, **facts, grouping=hierarchy)
        fitted.assign(scaling.centre[None].numpy())  # shows that the shapes agree
    except (AttributeError, IndexError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise DamagedFileError(path, "model") from error
    return fitted
