"""`DMFA`, the scikit-learn estimator."""

import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import asdict
from numbers import Integral
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from dmfa_lightning.core.architecture import Architecture
from dmfa_lightning.core.settings import MAX_STEPS, MODELS, Inference
from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.datamodules.cache import ordered_group_rows
from dmfa_lightning.fitting import driver
from dmfa_lightning.fitting.assignments import Components
from dmfa_lightning.fitting.more_rows import continue_fit
from dmfa_lightning.fitting.runner import Runner
from dmfa_lightning.model.file import load_model, save_model
from dmfa_lightning.model.fitted import FittedModel, FlatMixture
from dmfa_lightning.selection.request import Request
from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.support.limits import MAX_FEATURES


class DMFA(ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin, BaseEstimator):
    """Find clusters, and a density, with a Bayesian deep mixture of factor analyzers.

    The model is a mixture of *components*. Each is a bell-shaped cloud of rows that is stretched along a few
    directions, its *factors*. A *cluster* is a group of one or more components, so it can have any shape. Further
    *layers* divide the components again, and a *path* is a choice of one component in each layer.

    Parameters
    ----------
    arch : str, default="auto"
        The architecture, as `KxD` for each layer. "10x5-10x2" has ten components with five factors, and then a
        layer of ten with two. "auto" chooses one.
    n_clusters : int, "auto" or "overfitted", default="auto"
        How many clusters. "auto" finds the number, or takes the first `K` of a fixed `arch`; a smaller number groups
        those components. "overfitted" finds it in the paper's way.
    goal : {"auto", "clusters", "density"}, default="auto"
        "clusters" looks for groups that a person would recognise. "density" looks for the best fit, and calls each
        first-layer component a cluster. "auto" is "clusters", except that it is "density" for a fixed `arch` with no
        smaller `n_clusters`, for `inference="paper"` and for `n_clusters="overfitted"`.
    model : {"auto", "gaussian", "robust"}, default="auto"
        "gaussian" is the paper's model. "robust" has Student-t tails, and its components share their noise. "auto"
        chooses the tails and the noise when `arch` is "auto", and is otherwise Gaussian.
    inference : {"structured", "paper"}, default="structured"
        "paper" is the published algorithm, whose posterior is simpler.
    standardize : bool or "auto", default="auto"
        True scales each column to unit variance, and False leaves the columns as they are. "auto" scales them inside
        the model, but lets columns of one kind, such as genes or pixels, keep their scales while the clusters are
        found. Results are always in the units of `X`.
    batch_size : int, optional
        The rows in one step of training. By default a step takes all the rows, up to 16,384.
    max_steps : int, default=5000
        Training stops after this many steps, or sooner if it converges.
    tol : float, optional
        Training has converged when a pass over the data gains fewer nats than this for each row and column. By
        default it is 1e-3 when the goal is clusters, and 1e-5 when it is a density.
    random_state : int, RandomState or None, default=None
        An integer gives the same result every time.
    verbose : bool, default=False
        Whether to show progress bars.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each training row. `save` does not keep it.
    n_clusters_ : int
        How many clusters hold a training row. Arrays by cluster also have an entry for each empty one.
    component_cluster_ : ndarray of shape (n_components,)
        The cluster of each first-layer component. Its length is the most clusters that `cut` can give.
    tree_ : ndarray of shape (n_components - 1, 4)
        The order in which the components merge, as a SciPy linkage matrix.
    weights_ : ndarray of shape (n_clusters,)
        Each cluster's share of the density.
    means_ : ndarray of shape (n_clusters, n_features)
        Each cluster's mean.
    covariances_ : ndarray of shape (n_clusters, n_features, n_features)
        Each cluster's covariance, within its components and between them. It is worked out when you ask for it.
    noise_variances_ : ndarray of shape (n_clusters, n_features)
        The variance that the factors leave unexplained, averaged over each cluster's components.
    loadings_ : list of ndarray of shape (n_components, n_inputs, n_factors)
        For each layer, how far each factor moves each input. After `fit`, component `k` is the heaviest of cluster
        `k`, so `loadings_[0][k]` describes that cluster. `cut` does not renumber the components.
    loadings_std_ : list of ndarray of shape (n_components, n_inputs, n_factors)
        The posterior standard deviations of the loadings. Like all variational ones, they err low.
    arch_ : str
        The architecture that was fitted.
    goal_ : {"clusters", "density"}
        The goal that it was fitted for.
    model_ : {"gaussian", "robust"}
        Whether its tails are Gaussian or Student-t.
    ranking_ : list of dict, or None
        The candidates of `arch="auto"`, best first. `save` does not keep it.
    elbo_ : float
        The evidence lower bound for each row, in standardised units. It compares fits to the same rows.
    converged_ : bool
        Whether training converged before `max_steps`.
    n_steps_ : int
        The steps that training took.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if they had names. Later data frames are checked against them.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from dmfa_lightning import DMFA
    >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=0)
    >>> model = DMFA(random_state=0).fit(X)
    >>> model.n_clusters_
    3
    >>> model.weights_.round(1)
    array([0.5, 0.3, 0.2])
    >>> model.cut(2).predict_proba(X).shape
    (300, 2)
    """

    _fitted: FittedModel

    def __init__(
        self,
        arch: str = "auto",
        *,
        n_clusters: int | str = "auto",
        goal: str = "auto",
        model: str = "auto",
        inference: str = "structured",
        standardize: bool | str = "auto",
        batch_size: int | None = None,
        max_steps: int = MAX_STEPS,
        tol: float | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        self.arch = arch
        self.n_clusters = n_clusters
        self.goal = goal
        self.model = model
        self.inference = inference
        self.standardize = standardize
        self.batch_size = batch_size
        self.max_steps = max_steps
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Find the clusters of `X`, and fit the mixture to it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, a tensor or a data frame of numbers. NaN marks a missing value, and infinity is refused.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        sample_weight : array-like of shape (n_samples,), optional
            A row of weight `w` counts as `w` copies of it, so weights that add up to 1 stand for a single row.

        Returns
        -------
        self : DMFA
            The fitted estimator.

        Raises
        ------
        DMFAError
            If an argument or the data cannot be used. It is a `ValueError`, and says what to change.

        Warns
        -----
        UserWarning
            If there is only one cluster, if there are fewer than were asked for, if a limit decided their number, or
            if the weights add up to less than half the number of rows.
        ConvergenceWarning
            If training had not converged after `max_steps`.
        """
        self._start(X, sample_weight)
        if not self.converged_:
            advice = "Raise max_steps or tol, or choose a smaller arch."
            warnings.warn(f"DMFA had not converged after {self.n_steps_} steps. {advice}", ConvergenceWarning, 2)
        return self

    def partial_fit(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from one more chunk of rows, which the model has not seen before.

        The first chunk fixes the scales, the architecture and the clusters, so make it a large random one. Later
        chunks refine the model, but add no cluster. Afterwards `labels_` is of the latest chunk, and `elbo_` is
        estimated from it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, a tensor or a data frame of numbers. NaN marks a missing value, and infinity is refused.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        sample_weight : array-like of shape (n_samples,), optional
            A row of weight `w` counts as `w` copies of it, so weights that add up to 1 stand for a single row.

        Returns
        -------
        self : DMFA
            The updated estimator.
        """
        if not hasattr(self, "_fitted"):
            return self._start(X, sample_weight)
        output = Components()
        self._fitted = continue_fit(self._fitted, _rows(self._values(X), sample_weight, self._fitted.recipe), output)
        self._training_components = output.of_rows
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Give the cluster of each row.

        This is its most probable cluster. A model from `cut` follows the tree instead, so that its clusters nest.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            Clusters, numbered from 0.
        """
        return self.predict_path(X)[:, 0]

    def predict_component(self, X: ArrayLike) -> np.ndarray:
        """Give the first-layer component of each row, which is the most probable one within its cluster.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        components : ndarray of shape (n_samples,)
            Components, numbered from 0. `component_cluster_[components]` equals `predict(X)`.
        """
        return _in_blocks(self._values(X), lambda block: self._fitted.assign(block).component)

    def cut(self, n_clusters: int) -> Self:
        """Group the same components into another number of clusters, at once and with no new fit.

        The clusters nest: each cluster of a finer cut lies wholly inside one cluster of a coarser cut. A cut never
        divides a component, so for more clusters than there are components, fit again with a larger `n_clusters`.

        Parameters
        ----------
        n_clusters : int
            From 1 to `len(component_cluster_)`.

        Returns
        -------
        model : DMFA
            A new fitted estimator with the same density. Its clusters are numbered afresh, and this estimator is
            unchanged.

        Raises
        ------
        DMFAError
            If `n_clusters` is out of that range.
        """
        other = copy(self)
        other._fitted = self._model.cut(n_clusters)
        return other.set_params(n_clusters=n_clusters, goal="auto" if self.goal == "density" else self.goal)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Give the probability that each row belongs to each cluster.

        A cluster's probability is the sum over its components. After `cut`, a row on a border may have its highest
        probability in another cluster than the one that `predict` gives.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_clusters)
            Each row adds up to 1.
        """
        return _in_blocks(self._values(X), self._fitted.probabilities)

    def predict_path(self, X: ArrayLike) -> np.ndarray:
        """Give the cluster of each row, and its component in each deeper layer.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        paths : ndarray of shape (n_samples, n_layers)
            The first column equals `predict(X)`. The others are the most probable choices within the row's
            first-layer component.
        """
        return _in_blocks(self._values(X), lambda block: self._fitted.assign(block).path)

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Give the log density of each row. The lowest belong to the most unusual rows.

        The density is in the units of `X`, and has the parameters at their posterior means. That of a row with gaps
        is the density of its observed values, so compare it only with rows that have the same gaps.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        log_density : ndarray of shape (n_samples,)
            Natural logarithms.
        """
        return _in_blocks(self._values(X), lambda block: self._fitted.assign(block).log_density)

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Give the mean log density of the rows. On rows that the fit has not seen, higher is better.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row in the mean.

        Returns
        -------
        score : float
            The mean of `score_samples(X)`.
        """
        log_density = self.score_samples(X)
        return float(np.average(log_density, weights=_weights(sample_weight, len(log_density))))

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Give the expected first-layer factors of each row.

        They place a row within its component. Each component has factors of its own, so they do not show how the
        clusters lie to each other.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        factors : ndarray of shape (n_samples, n_factors)
            Averaged over the components, by the row's probability of each.
        """
        return _in_blocks(self._values(X), self._fitted.factors)

    def impute(self, X: ArrayLike) -> Any:
        """Fill each gap with the value that the model expects, given the rest of its row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        filled : ndarray or DataFrame of shape (n_samples, n_features)
            A copy of `X` with each NaN replaced by its conditional mean. A pandas data frame stays one.
        """
        filled = _in_blocks(self._values(X), self._fitted.impute)
        frame: Any = X
        return type(frame)(filled, index=frame.index, columns=frame.columns) if hasattr(X, "iloc") else filled

    def sample(self, n_samples: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Draw new rows from the fitted density.

        Parameters
        ----------
        n_samples : int, default=1
            How many rows to draw. With an integer `random_state`, every call draws the same ones.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
            The rows, in the units of the training data.
        labels : ndarray of shape (n_samples,)
            The cluster that each was drawn from.
        """
        check_is_fitted(self)
        _require_positive("n_samples", n_samples)
        values, paths = self._fitted.sample(n_samples, np.random.default_rng(self._seed()))
        return values, paths[:, 0]

    def flat_mixture(self) -> FlatMixture:
        """Write the same density as an ordinary mixture, with one full covariance for each path.

        Returns
        -------
        mixture : FlatMixture
            A named tuple of `paths` (n_paths, n_layers), `weights` (n_paths,), `means` (n_paths, n_features),
            `covariances` (n_paths, n_features, n_features) and `degrees_of_freedom`. Each path starts with a
            component, not a cluster. The degrees of freedom are None for Gaussian tails. With Student-t tails,
            `covariances` holds the scale matrices.
        """
        return self._model.flat_mixture()

    def save(self, path: str | Path) -> None:
        """Write the model file that `load` and `dmfa predict` read.

        It keeps the tree and the present cut, but not `labels_` or `ranking_`.

        Parameters
        ----------
        path : str or Path
            The file to write, such as "model.pt". An existing file is replaced.
        """
        save_model(self._model, Path(path))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a model file from `save` or from `dmfa train`. No code in the file is run.

        Parameters
        ----------
        path : str or Path
            The model file. It may come from an earlier version.

        Returns
        -------
        model : DMFA
            A fitted estimator, without `labels_` or `ranking_`.

        Raises
        ------
        DMFAError
            If the file is damaged, or comes from a newer version.
        """
        fitted = load_model(Path(path))
        inference, scaling = fitted.problem.inference, fitted.scaling
        estimator = cls(
            str(fitted.architecture),
            n_clusters=fitted.grouping.reported if fitted.grouping else "auto",
            goal="clusters" if fitted.grouping else "auto",
            model=fitted.problem.model.name,
            inference=inference.name,
            standardize="auto" if scaling.centre.any() or (scaling.scale != 1).any() else False,
            batch_size=inference.batch_size,
            tol=inference.tolerance,
        )
        estimator._fitted, estimator.n_features_in_ = fitted, len(scaling.scale)
        if fitted.recipe["kind"] == "table" and fitted.recipe["features"]:
            estimator.feature_names_in_ = np.array(fitted.recipe["features"], dtype=object)
        return estimator

    @property
    def labels_(self) -> np.ndarray:
        clusters = self._model.component_cluster
        if not hasattr(self, "_training_components"):
            raise AttributeError("A model file does not keep labels_. Call predict on the rows.")
        return clusters[self._training_components]

    goal_ = property(lambda self: self._model.goal)
    component_cluster_ = property(lambda self: self._model.component_cluster.copy())
    tree_ = property(lambda self: self._model.hierarchy.tree.copy())
    arch_ = property(lambda self: str(self._model.architecture))
    model_ = property(lambda self: self._model.problem.model.name)
    n_clusters_ = property(lambda self: int(np.count_nonzero(self._model.cluster_sizes)))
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
        inference = Inference(cast(Any, self.inference), batch_size=self.batch_size, tolerance=self.tol)
        request = Request.of(
            arch=self.arch if self.arch == "auto" else Architecture.parse(self.arch),
            clusters=self.n_clusters,
            goal=self.goal,
            model=asdict(MODELS[self.model]) if self.model in MODELS else {},
            inference=inference,
            standardize=self.standardize,
            seed=self._seed(),
        )
        self.__dict__.pop("_fitted", None)  # a refit that fails must not leave the old model under new column names
        values = self._values(X, reset=True)
        names = self.feature_names_in_.tolist() if hasattr(self, "feature_names_in_") else None
        recipe = {"kind": "table", "features": names, "width": values.shape[1]}
        data, output = _rows(values, sample_weight, recipe), Components()
        request.check(values.shape[1], data.manifest.rows)
        fit = driver.fit(data, request, Runner(self.max_steps, self.verbose), output)
        self._fitted, self._training_components, self.ranking_ = fit.model, output.of_rows, fit.progress.ranking
        for caution in fit.warnings:
            warnings.warn(caution, stacklevel=3)
        return self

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
    rows = ordered_group_rows(values.shape[1])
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


def _rows(values: np.ndarray, sample_weight: ArrayLike | None, recipe: dict[str, Any]) -> ArrayRows:
    """A row with no observed value can teach the model nothing, and gets no weight."""
    weights = _weights(sample_weight, len(values)) * ~np.isnan(values).all(1)
    if not weights.any():
        raise DMFAError("X has no row with both an observed value and a weight above zero.")
    return ArrayRows(values, weights, recipe)
