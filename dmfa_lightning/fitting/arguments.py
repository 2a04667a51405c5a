"""The arguments of `DMFA`, checked and turned into what a fit takes."""

import math
import re
from dataclasses import asdict, fields
from numbers import Integral
from typing import Any

import numpy as np
import torch

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import MODELS, Inference, Model
from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.selection.request import Request
from dmfa_lightning.support.errors import DMFAError

MAY_BE_CHOSEN = ("tail_degrees", "shared_noise")  # "auto" leaves these to `model`


def request_of(arguments: dict[str, Any], seed: int, known_clusters: int = 0) -> Request:
    # A grid search hands over NumPy's numbers, which a model file cannot hold.
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in arguments.items()}
    require_positive("max_steps", plain["max_steps"])
    try:
        return Request.of(
            arch="auto" if plain["arch"] == "auto" else Architecture.parse(plain["arch"]),
            clusters=plain["n_clusters"],
            goal=plain["goal"],
            model=_named_fields(plain),
            inference=Inference(plain["inference"], batch_size=plain["batch_size"], tolerance=plain["tol"]),
            standardize=plain["standardize"] or False,  # the first release took None as False
            seed=seed,
            known_clusters=known_clusters,
        )
    except DMFAError as error:
        raise DMFAError(_in_python_terms(str(error))) from None


def arguments_of(fitted: FittedModel) -> dict[str, Any]:
    """Those that would fit a model of the same form again."""
    model, inference, scaling = fitted.problem.model, fitted.problem.inference, fitted.scaling
    usual = asdict(MODELS[model.name])
    return {name: value for name, value in asdict(model).items() if value != usual[name]} | {
        "arch": str(fitted.architecture),
        "n_clusters": fitted.grouping.reported if fitted.grouping else "auto",
        "goal": "clusters" if fitted.grouping else "auto",
        "model": model.name,
        "inference": inference.name,
        "standardize": "auto" if scaling.centre.any() or (scaling.scale != 1).any() else False,
        "batch_size": inference.batch_size,
        "tol": inference.tolerance,
    }


def require_positive(name: str, value: object) -> None:
    if not (isinstance(value, Integral) and int(value) > 0):
        raise DMFAError(f"{name}={value} must be a whole number from 1.")


def _in_python_terms(message: str) -> str:
    """The checks name the keys of the command line."""
    message = re.sub(r"^(model|inference)\.", "", message).replace("tolerance=", "tol=").replace("null", "None")
    return re.sub(r"\bclusters=", "n_clusters=", message)


def _named_fields(arguments: dict[str, Any]) -> dict[str, Any]:
    """Of `Model`. One that is named overrules `model`, as on the command line."""
    if (name := arguments["model"]) not in ("auto", *MODELS):
        raise DMFAError(f"model={name} is unknown. Use auto, gaussian or robust.")
    named = {each.name: arguments[each.name] for each in fields(Model)}
    named = {key: value for key, value in named.items() if not (key in MAY_BE_CHOSEN and value == "auto")}
    if named.get("tail_degrees") == math.inf:
        named["tail_degrees"] = None
    return (asdict(MODELS[name]) if name in MODELS else {}) | named


def usable_device(name: Any) -> torch.device:
    """Found out by trying, since torch knows the names of many devices that it was not built for."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    advice = 'Use "cpu", a CUDA device such as "cuda" or "cuda:1", or "auto".'
    try:
        device = torch.device("cpu" if name is None else name)
    except (RuntimeError, TypeError) as error:
        raise DMFAError(f"device={name!r} is not a device here. {advice}") from error
    if device.type == "mps":
        raise DMFAError(f'device={name!r} has no float64, which the fit needs. Use device="cpu".')
    if device.type == "cuda" and (device.index or 0) >= (found := torch.cuda.device_count()):
        reason = f"finds {found} CUDA device(s)" if torch.backends.cuda.is_built() else "was built without CUDA"
        raise DMFAError(f'device={name!r} cannot be used: this torch {reason}. Use "cpu", or "auto" for either.')
    try:
        torch.ones(1, dtype=torch.float64, device=device).item()
    except Exception as error:  # each backend fails in its own way
        raise DMFAError(f"device={name!r} cannot be used: {str(error).splitlines()[0][:200]}\n{advice}") from error
    return device
