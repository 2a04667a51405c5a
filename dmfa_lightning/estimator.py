"""`DMFA`, the scikit-learn estimator."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from dmfa_lightning.core.convergence import MAX_STEPS
from dmfa_lightning.core.settings import MODELS, Inference
from dmfa_lightning.errors import DMFAError
from dmfa_lightning.fitted import FittedModel, FlatMixture
from dmfa_lightning.in_memory import block_rows, continue_fit, fit_array
from dmfa_lightning.limits import MAX_FEATURES
from dmfa_lightning.model_file import load_model, save_model
from dmfa_lightning.selection.request import Request


class DMFA(ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin, BaseEstimator):
    """A Bayesian deep mixture of factor analyzers. NaN marks a missing value, and is integrated out.

    Parameters
    ----------
    arch : str
        `KxD` for each layer, as in "10x5-10x2": ten clusters with five factors, then ten sub-clusters with two.
        "auto" searches.
    n_clusters : int, "auto" or "overfitted"
        With `arch="auto"`: the first layer's `K`, or how to find it. "overfitted" is the paper's way.
    model : "auto", "gaussian" or "robust"
        "robust" has Student-t tails and shared noise. "auto" is Gaussian with a fixed `arch`, and otherwise chooses.
    inference : "structured" or "paper"
    standardize : bool
        Scale each column to unit variance inside. Results are in the units of `X` either way.
    batch_size : int or None
        Rows in a step. None takes all the rows of small data.
    max_steps : int
    tol : float
        Converged when a sweep gains fewer nats than this for each row and column.
    random_state : int, RandomState or None
    verbose : bool
        Show progress bars.

    Attributes
    ----------
    labels_ : the cluster of each training row; not kept by `save`
    arch_, model_ : what was fitted
    ranking_ : the candidates of the search, best first, or None; not kept by `save`
    n_clusters_ : how many clusters hold a training row
    elbo_ : per row, in standardised units
    converged_, n_steps_
    weights_ : [cluster]
    means_ : [cluster, feature]
    covariances_ : [cluster, feature, feature], worked out when asked for
    noise_variances_ : [cluster, feature]
    loadings_, loadings_std_ : posterior means and standard deviations, [component, input, factor] for each layer
    """

    def __init__(
        self,
        arch: str = "auto",
        *,
        n_clusters: int | str = "auto",
        model: str = "auto",
        inference: str = "structured",
        standardize: bool = True,
        batch_size: int | None = None,
        max_steps: int = MAX_STEPS,
        tol: float = Inference.tolerance,
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        self.arch = arch
        self.n_clusters = n_clusters
        self.model = model
        self.inference = inference
        self.standardize = standardize
        self.batch_size = batch_size
        self.max_steps = max_steps
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """A row of weight `w` counts as `w` copies of it."""
        self._start(X, sample_weight)
        if not self.converged_:
            advice = "Raise max_steps or tol, or choose a smaller arch."
            warnings.warn(f"DMFA had not converged after {self.n_steps_} steps. {advice}", ConvergenceWarning, 2)
        return self

    def partial_fit(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from rows not seen before. The first chunk fixes the scales, the architecture and the start.

        `labels_` is then of the latest chunk, and `elbo_` is estimated from it.
        """
        if not hasattr(self, "_fitted"):
            return self._start(X, sample_weight)
        values = self._values(X)
        return self._adopt(continue_fit(self._fitted, *_counted(values, sample_weight)), values)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The most probable first-layer component of each row."""
        return self.predict_path(X)[:, 0]

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """[row, cluster]."""
        return _in_blocks(self._values(X), self._fitted.probabilities)

    def predict_path(self, X: ArrayLike) -> np.ndarray:
        """[row, layer]: the row's cluster, then its most probable sub-clusters within that."""
        return self._paths(self._values(X))

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """The log density of each row's observed values, in the units of `X`, at the posterior mean."""
        return _in_blocks(self._values(X), lambda block: self._fitted.assign(block).log_density)

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean log density."""
        log_density = self.score_samples(X)
        return float(np.average(log_density, weights=_weights(sample_weight, len(log_density))))

    def transform(self, X: ArrayLike) -> np.ndarray:
        """The expected first-layer factors, [row, factor]. They place a row within its cluster."""
        return _in_blocks(self._values(X), self._fitted.factors)

    def impute(self, X: ArrayLike) -> Any:
        """A copy of `X` with each NaN replaced by its conditional mean. A pandas data frame stays one."""
        filled = _in_blocks(self._values(X), self._fitted.impute)
        frame: Any = X
        return type(frame)(filled, index=frame.index, columns=frame.columns) if hasattr(X, "iloc") else filled

    def sample(self, n_samples: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """New rows and their clusters, as scikit-learn's mixtures give them."""
        check_is_fitted(self)
        _require_positive("n_samples", n_samples)
        values, paths = self._fitted.sample(n_samples, np.random.default_rng(self._seed()))
        return values, paths[:, 0]

    def flat_mixture(self) -> FlatMixture:
        """The same density as an ordinary mixture, with one full covariance for each path."""
        return self._model.flat_mixture()

    def save(self, path: str | Path) -> None:
        """Write the model file that `load` and `dmfa predict` read."""
        save_model(self._model, Path(path))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a model file from `save` or from `dmfa train`. It runs no code from the file."""
        fitted = load_model(Path(path))
        inference, scaling = fitted.problem.inference, fitted.scaling
        estimator = cls(
            str(fitted.architecture),
            model=fitted.problem.model.name,
            inference=inference.name,
            standardize=bool(scaling.centre.any() or (scaling.scale != 1).any()),
            batch_size=inference.batch_size,
            tol=inference.tolerance,
        )
        estimator._fitted, estimator.n_features_in_ = fitted, len(scaling.scale)
        if fitted.recipe["kind"] == "table" and fitted.recipe["features"]:
            estimator.feature_names_in_ = np.array(fitted.recipe["features"], dtype=object)
        return estimator

    arch_ = property(lambda self: str(self._model.architecture))
    model_ = property(lambda self: self._model.problem.model.name)
    n_clusters_ = property(lambda self: int(np.count_nonzero(self._model.sizes)))
    elbo_ = property(lambda self: self._model.elbo)
    converged_ = property(lambda self: self._model.converged)
    n_steps_ = property(lambda self: self._model.state.step)
    weights_ = property(lambda self: self._model.weights())
    means_ = property(lambda self: self._model.means())
    covariances_ = property(lambda self: self._model.covariances())
    noise_variances_ = property(lambda self: self._model.noise_variances())
    loadings_ = property(lambda self: self._model.loadings()[0])
    loadings_std_ = property(lambda self: self._model.loadings()[1])
    _n_features_out = property(lambda self: self._model.architecture.factors[0])

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64"]
        return tags

    @property
    def _model(self) -> FittedModel:
        check_is_fitted(self)
        return self._fitted

    def _start(self, X: ArrayLike, sample_weight: ArrayLike | None) -> Self:
        if self.model not in ("auto", *MODELS):
            raise DMFAError(f"model={self.model} is unknown. Use auto, gaussian or robust.")
        _require_positive("max_steps", self.max_steps)
        inference = Inference(self.inference, batch_size=self.batch_size, tolerance=self.tol)
        model = MODELS.get(self.model, MODELS["gaussian"])
        request = Request.of(self.arch, self.n_clusters, model, self.model == "auto", inference, self._seed())
        self.__dict__.pop("_fitted", None)  # a refit that fails must not leave the old model under new column names
        values = self._values(X, reset=True)
        names = self.feature_names_in_.tolist() if hasattr(self, "feature_names_in_") else None
        recipe = {"kind": "table", "features": names, "width": values.shape[1]}
        options = {"standardize": self.standardize, "max_steps": self.max_steps, "verbose": self.verbose}
        fitted, self.ranking_ = fit_array(*_counted(values, sample_weight), request, recipe, **options)  # type: ignore[arg-type]
        return self._adopt(fitted, values)

    def _adopt(self, fitted: FittedModel, values: np.ndarray) -> Self:
        self._fitted = fitted
        self.labels_ = self._paths(values)[:, 0]
        sizes = np.bincount(self.labels_, minlength=fitted.architecture.components[0]) + (fitted.sizes or 0)
        self._fitted = replace(fitted, sizes=sizes.tolist())
        return self

    def _paths(self, values: np.ndarray) -> np.ndarray:
        return _in_blocks(values, lambda block: self._fitted.assign(block).path)

    def _seed(self) -> int:
        random = check_random_state(self.random_state)
        return int(self.random_state) if isinstance(self.random_state, Integral) else int(random.randint(2**31))

    def _values(self, X: ArrayLike, *, reset: bool = False) -> np.ndarray:
        if not reset:
            check_is_fitted(self)
        values = validate_data(
            self, _from_tensor(X), reset=reset, dtype=[np.float64, np.float32], ensure_all_finite=False
        )
        if values.shape[1] > MAX_FEATURES:
            raise DMFAError(f"X has {values.shape[1]:,} columns, and the limit is {MAX_FEATURES:,}.")
        if (infinite := np.isinf(values)).any():
            row, column = np.argwhere(infinite)[0]
            name = repr(self.feature_names_in_[column]) if hasattr(self, "feature_names_in_") else column
            raise DMFAError(f"X holds infinity in row {row}, column {name}. Use NaN for a value that is unknown.")
        if not reset and self._fitted.recipe.get("standardize_rows"):  # a model from `dmfa train`
            from dmfa_lightning.datamodules.table.rows import standardize_rows

            return standardize_rows(values.astype(np.float64))
        return values


def _from_tensor(array: Any) -> Any:
    if not isinstance(array, torch.Tensor):
        return array
    return array.detach().to("cpu", torch.float32 if array.dtype == torch.float32 else torch.float64).numpy()


def _in_blocks(values: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    rows = block_rows(values.shape[1])
    return np.concatenate([function(values[start : start + rows]) for start in range(0, len(values), rows)])


def _require_positive(name: str, value: object) -> None:
    if not (isinstance(value, Integral) and int(value) > 0):
        raise DMFAError(f"{name}={value} must be a whole number from 1.")


def _weights(sample_weight: ArrayLike | None, rows: int) -> np.ndarray:
    if sample_weight is None:
        return np.ones(rows)
    weights = check_array(_from_tensor(sample_weight), ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (rows,):
        raise DMFAError(f"sample_weight has shape {weights.shape}, but X has {rows} rows.")
    if (weights < 0).any():
        raise DMFAError(f"sample_weight is negative in row {np.argmax(weights < 0)}.")
    if not weights.any():
        raise DMFAError("sample_weight is zero in every row: at least one weight must be above zero.")
    return weights


def _counted(values: np.ndarray, sample_weight: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """The rows that can teach the model something, and their weights."""
    weights = _weights(sample_weight, len(values))
    counted = (weights > 0) & ~np.isnan(values).all(1)
    if not counted.any():
        raise DMFAError("X has no row with both an observed value and a weight above zero.")
    return (values, weights) if counted.all() else (values[counted], weights[counted])
