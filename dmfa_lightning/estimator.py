"""`DMFA`, the scikit-learn estimator."""

import warnings
from copy import copy
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import ClassifierTags, Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from dmfa_lightning.core.settings import MAX_STEPS, Model
from dmfa_lightning.datamodules import inputs
from dmfa_lightning.datamodules.array import ArrayRows
from dmfa_lightning.datamodules.matrix import Matrix
from dmfa_lightning.fitting import driver
from dmfa_lightning.fitting.arguments import arguments_of, request_of, require_positive, usable_device
from dmfa_lightning.fitting.assignments import Components
from dmfa_lightning.fitting.description import describe_training
from dmfa_lightning.fitting.filling import Draws, filled_copies
from dmfa_lightning.fitting.known_rows import known_rows, with_known_rows_kept
from dmfa_lightning.fitting.more_rows import continue_fit
from dmfa_lightning.fitting.runner import Runner
from dmfa_lightning.fitting.shown_rows import ShownRows
from dmfa_lightning.model.cautions import cautions
from dmfa_lightning.model.classes import classes_of
from dmfa_lightning.model.drawing import rows_of_cluster
from dmfa_lightning.model.file import load_model, save_model
from dmfa_lightning.model.fitted import Assignment, FittedModel, FlatMixture
from dmfa_lightning.model.given_units import untransformed
from dmfa_lightning.selection.known import Known
from dmfa_lightning.support.errors import DMFAError

if TYPE_CHECKING:
    from dmfa_lightning.report.in_memory import Page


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
    tail_degrees : float, None or "auto", default="auto"
        The degrees of freedom of Student-t tails. Fewer give heavier tails, and None is Gaussian. "auto" leaves them
        to `model`, whose "robust" has 8. A value that you give always holds, as do those of the next six.
    shared_noise : bool or "auto", default="auto"
        Whether the first layer's components share their noise variances. "auto" leaves that to `model`.
    mean_variance : float, default=2.0
        The prior of each mean is Cauchy, and this is the square of its scale. All priors are in standardised units.
    loading_scale : float, default=1.0
        The global scale of the loadings' horseshoe prior. A smaller one switches more loadings off.
    noise_scale : float, default=2.5
        The scale of the half-Cauchy prior of each noise standard deviation.
    concentration : float, optional
        That of the Dirichlet prior on the first layer's weights. By default it is 1, or 0.5 where a search starts
        with spare components and lets them empty.
    deep_concentration : float, optional
        The same for the other layers.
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
    device : str or torch.device, default="cpu"
        Where training takes its steps, such as "cuda" or "cuda:1". "auto" takes a CUDA device if there is one. The
        start is chosen on the CPU, and the fitted model comes back to it.
    random_state : int, RandomState or None, default=None
        An integer gives the same result every time.
    verbose : bool, default=False
        Whether to show progress bars.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each training row. `save` does not keep it.
    classes_ : ndarray of shape (n_clusters,)
        The label of each cluster, in the order of `predict_proba` and of the arrays by cluster. It counts from 0,
        unless `fit` was given `known_labels`: then it has those in order, and after them the new clusters.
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
    _facts: dict[str, Any]  # of the fit, for the report

    def __init__(
        self,
        arch: str = "auto",
        *,
        n_clusters: int | str = "auto",
        goal: str = "auto",
        model: str = "auto",
        tail_degrees: float | str | None = "auto",
        shared_noise: bool | str = "auto",
        mean_variance: float = Model.mean_variance,
        loading_scale: float = Model.loading_scale,
        noise_scale: float = Model.noise_scale,
        concentration: float | None = None,
        deep_concentration: float | None = None,
        inference: str = "structured",
        standardize: bool | str = "auto",
        batch_size: int | None = None,
        max_steps: int = MAX_STEPS,
        tol: float | None = None,
        device: str | torch.device = "cpu",
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        self.arch = arch
        self.n_clusters = n_clusters
        self.goal = goal
        self.model = model
        self.tail_degrees = tail_degrees
        self.shared_noise = shared_noise
        self.mean_variance = mean_variance
        self.loading_scale = loading_scale
        self.noise_scale = noise_scale
        self.concentration = concentration
        self.deep_concentration = deep_concentration
        self.inference = inference
        self.standardize = standardize
        self.batch_size = batch_size
        self.max_steps = max_steps
        self.tol = tol
        self.device = device
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        known_labels: ArrayLike | None = None,
    ) -> Self:
        """Find the clusters of `X`, and fit the mixture to it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            An array, a tensor, a data frame or a sparse matrix of numbers. NaN, NA or a mask marks a missing value,
            and infinity is refused. What a sparse matrix leaves out is zero.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        sample_weight : array-like of shape (n_samples,), optional
            A row of weight `w` counts as `w` copies of it, so weights that add up to 1 stand for a single row.
        known_labels : array-like of shape (n_samples,), optional
            The labels that you know, as whole numbers or as text, with -1 for each other row. Each label gets a
            cluster, and its rows are held to it, in training and in `labels_`. Rows that form a group with no label
            become a new cluster. New clusters are numbered after the largest label, or named "new 1", "new 2" and
            so on. `n_clusters` counts the known and the new together, and the goal is "clusters".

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
            If there is only one cluster, if there are fewer than were asked for, if a limit decided their number, if
            the weights add up to less than half the number of rows, or if a column is empty or may number the rows.
        ConvergenceWarning
            If training had not converged after `max_steps`.
        """
        self._start(X, sample_weight, known_labels)
        if not self.converged_:
            advice = "Raise max_steps or tol, or choose a smaller arch."
            warnings.warn(f"DMFA had not converged after {self.n_steps_} steps. {advice}", ConvergenceWarning, 2)
        return self

    def partial_fit(
        self,
        X: ArrayLike,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        known_labels: ArrayLike | None = None,
    ) -> Self:
        """Learn from one more chunk of rows, which the model has not seen before.

        The first chunk fixes the scales, the architecture and the clusters, so make it a large random one. Later
        chunks refine the model, but add no cluster. Afterwards `labels_` is of the latest chunk, and `elbo_` is
        estimated from it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            An array, a tensor, a data frame or a sparse matrix of numbers. NaN, NA or a mask marks a missing value,
            and infinity is refused. What a sparse matrix leaves out is zero.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        sample_weight : array-like of shape (n_samples,), optional
            A row of weight `w` counts as `w` copies of it, so weights that add up to 1 stand for a single row.
        known_labels : array-like of shape (n_samples,), optional
            As in `fit`. After the first chunk, each label must be one of `classes_`.

        Returns
        -------
        self : DMFA
            The updated estimator.
        """
        if not hasattr(self, "_fitted"):
            return self._start(X, sample_weight, known_labels)
        device, output = usable_device(self.device), Components()
        data = _rows(self._matrix(X), sample_weight, self._fitted.recipe)
        known = known_rows(data, *inputs.checked_labels(known_labels, len(data.values)), self._fitted)
        self._keep(continue_fit(self._fitted, data, output, device, known), X, data, known, output.assigned)
        self._facts = {}
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Give the cluster of each row.

        This is its most probable cluster. A model from `cut` follows the tree instead, so that its clusters nest.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            Entries of `classes_`, which number the clusters from 0 unless labels were known.
        """
        return self.classes_[self._matrix(X).map(lambda block: self._fitted.assign(block).path[:, 0])]

    def predict_component(self, X: ArrayLike) -> np.ndarray:
        """Give the first-layer component of each row, which is the most probable one within its cluster.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        components : ndarray of shape (n_samples,)
            Components, numbered from 0. `component_cluster_[components]` equals `predict(X)`.
        """
        return self._matrix(X).map(lambda block: self._fitted.assign(block).component)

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
        if hasattr(self, "_training_components"):
            other.labels_ = other.component_cluster_[self._training_components]
        other._facts = {key: fact for key, fact in self._facts.items() if key != "warnings"}  # they were of this cut
        return other.set_params(n_clusters=n_clusters, goal="auto" if self.goal == "density" else self.goal)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Give the probability that each row belongs to each cluster.

        A cluster's probability is the sum over its components. After `cut`, a row on a border may have its highest
        probability in another cluster than the one that `predict` gives.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_clusters)
            Each row adds up to 1. The columns are in the order of `classes_`.
        """
        return self._matrix(X).map(self._fitted.probabilities)

    def predict_path(self, X: ArrayLike) -> np.ndarray:
        """Give the cluster of each row, and its component in each deeper layer.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        paths : ndarray of shape (n_samples, n_layers)
            The first column equals `predict(X)`. The others are the most probable choices within the row's
            first-layer component.
        """
        paths = self._matrix(X).map(lambda block: self._fitted.assign(block).path)
        return np.column_stack([self.classes_[paths[:, 0]], paths[:, 1:]])

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Give the log density of each row. The lowest belong to the most unusual rows.

        The density is in the units of `X`, and has the parameters at their posterior means. That of a row with gaps
        is the density of its observed values, so compare it only with rows that have the same gaps. For a loaded
        model that transforms its rows, it is the density of the transformed row, as in `dmfa predict`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        log_density : ndarray of shape (n_samples,)
            Natural logarithms.
        """
        return self._matrix(X).map(lambda block: self._fitted.assign(block).log_density)

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Give the mean log density of the rows. On rows that the fit has not seen, higher is better.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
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
        return float(np.average(log_density, weights=inputs.checked_weights(sample_weight, len(log_density))))

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Give the expected first-layer factors of each row.

        They place a row within its component. Each component has factors of its own, so they do not show how the
        clusters lie to each other.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.

        Returns
        -------
        factors : ndarray of shape (n_samples, n_factors)
            Averaged over the components, by the row's probability of each.
        """
        return self._matrix(X).map(self._fitted.factors)

    def impute(self, X: ArrayLike, n_draws: int | None = None) -> Any:
        """Fill each gap, given the rest of its row: with the value that the model expects, or with random draws.

        Expected values vary less than real ones, so an analysis of them seems surer than it should. To keep the
        uncertainty, repeat the analysis on each of several draws. A draw takes a row's gaps together from their exact
        conditional distribution, with the parameters at their posterior means.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows with the columns that the model was fitted to. NaN marks a missing value.
        n_draws : int, optional
            How many filled copies to draw. With an integer `random_state`, every call draws the same ones.

        Returns
        -------
        filled : ndarray, DataFrame or sparse matrix of shape (n_samples, n_features)
            A copy of `X` with its conditional mean in each gap. A pandas data frame or a sparse matrix stays one.
            With `n_draws`, that many copies: an array of shape (n_draws, n_samples, n_features), or a list of the
            frames or matrices.
        """
        matrix = self._matrix(X)
        if n_draws is None:
            return inputs.shaped_like(X, next(filled_copies(self._fitted, matrix, None)))
        require_positive("n_draws", n_draws)
        draws = filled_copies(self._fitted, matrix, Draws(n_draws, np.random.default_rng(self._seed())))
        copies = [inputs.shaped_like(X, each) for each in draws]
        return np.stack(copies) if isinstance(copies[0], np.ndarray) else copies

    def sample(self, n_samples: int = 1, cluster: int | str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Draw new rows from the fitted density, or from one cluster's part of it.

        Parameters
        ----------
        n_samples : int, default=1
            How many rows to draw. With an integer `random_state`, every call draws the same ones.
        cluster : int or str, optional
            The only cluster to draw from, as `predict` gives it.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
            The rows, in the units of the training data.
        labels : ndarray of shape (n_samples,)
            The cluster that each was drawn from.
        """
        fitted, classes = self._model, self.classes_
        require_positive("n_samples", n_samples)
        if cluster is None:
            values, paths = fitted.sample(n_samples, np.random.default_rng(self._seed()))
            return untransformed(values, fitted.recipe), classes[paths[:, 0]]
        if np.ndim(cluster) or cluster not in classes.tolist():
            listed = np.array2string(classes, separator=", ", threshold=30)
            raise DMFAError(f"cluster={cluster!r} is not in this model's classes_, which are {listed}.")
        place = classes.tolist().index(cluster)
        # A stream for each cluster, or the draws of two clusters would share their noise.
        values = rows_of_cluster(fitted, place, n_samples, np.random.default_rng([self._seed(), place + 1]))
        return untransformed(values, fitted.recipe), classes[np.full(n_samples, place)]

    def report(self, path: str | Path | None = None, X: ArrayLike | None = None) -> "Page":
        """Make the page that `dmfa train` writes as `report.html`. It opens without a network.

        The page holds a sample of up to 10,000 rows, so share it as you would the data. So does a pickle of a fitted
        estimator, which keeps that sample for this method.

        Parameters
        ----------
        path : str or Path, optional
            The file to write, such as "report.html". An existing file is replaced.
        X : {array-like, sparse matrix} of shape (n_samples, n_features), optional
            The rows to describe. By default they are those of `fit`, or of the latest `partial_fit`. A loaded model
            has no rows, and needs them. A data frame's index names its rows.

        Returns
        -------
        page : object
            A notebook shows it when it ends a cell. Its attribute `html` is the page as text.

        Raises
        ------
        DMFAError
            If a loaded model is given no rows, or if the file cannot be written.
        """
        fitted = self._model
        if X is not None:
            matrix = _rows(self._matrix(X), None, fitted.recipe).values
            blocks = (fitted.assign(matrix[block]) for block in matrix.blocks())
            assigned = Assignment(*map(np.concatenate, zip(*blocks, strict=True)))
            shown = ShownRows.of(self._model, matrix, assigned, inputs.row_names(X))
        elif hasattr(self, "_shown"):
            shown = self._shown
        else:
            raise DMFAError("A model file keeps no rows, and the report describes rows. Give some: report(path, X).")

        from dmfa_lightning.report.in_memory import make_page  # a fit does not pay for importing matplotlib

        return make_page(fitted, shown, self._facts, None if path is None else Path(path))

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

        It keeps the priors, `classes_`, the tree and the present cut. It keeps no rows, `labels_` or `ranking_`.

        Parameters
        ----------
        path : str or Path
            The file to write, such as "model.pt". An existing file is replaced.
        """
        save_model(self._model, Path(path))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a model file from `save` or from `dmfa train`. No code in the file is run.

        A model that was trained with `data.transform` or `data.standardize_rows` takes rows as its file had them, and
        prepares them in the same way. Its densities, means, covariances and loadings are those of the prepared rows.
        `sample` and `impute` undo the transform, unless the rows are standardised too, which cannot be undone.

        Parameters
        ----------
        path : str or Path
            The model file, or the folder of a run. It may come from an earlier version.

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
        estimator = cls(**arguments_of(fitted))
        estimator._fitted, estimator._facts, estimator.n_features_in_ = fitted, {}, len(fitted.scaling.scale)
        if fitted.recipe["kind"] == "table" and fitted.recipe["features"]:
            estimator.feature_names_in_ = np.array(fitted.recipe["features"], dtype=object)
        return estimator

    @cached_property
    def labels_(self) -> np.ndarray:
        check_is_fitted(self)  # a fit sets the attribute, so only a model without it gets here
        raise AttributeError("A model file does not keep labels_. Call predict on the rows.")

    goal_ = property(lambda self: self._model.goal)
    classes_ = property(lambda self: classes_of(self._model))
    component_cluster_ = property(lambda self: self.classes_[self._model.component_cluster])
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
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        # scikit-learn's check of sparse input reads these for anything with `predict_proba`, classifier or not.
        has_two = self.n_clusters == 2 or (self.n_clusters == "auto" and str(self.arch).startswith("2x"))
        tags.classifier_tags = ClassifierTags(multi_class=not has_two)
        tags.transformer_tags.preserves_dtype = ["float64"]
        return tags

    @property
    def _model(self) -> FittedModel:
        check_is_fitted(self)
        return self._fitted

    def _start(self, X: ArrayLike, sample_weight: ArrayLike | None, known_labels: ArrayLike | None) -> Self:
        arguments, seed, device = self.get_params(deep=False), self._seed(), usable_device(self.device)
        request = request_of(arguments, seed)
        for name in ("_fitted", "labels_"):  # a refit that fails must not leave the old model under new column names
            self.__dict__.pop(name, None)
        matrix = Matrix(inputs.checked_values(self, X, reset=True))
        names = self.feature_names_in_.tolist() if hasattr(self, "feature_names_in_") else None
        recipe = {"kind": "table", "features": names, "width": matrix.features}
        data, output = _rows(matrix, sample_weight, recipe), Components()
        if known := known_rows(data, *inputs.checked_labels(known_labels, len(matrix))):
            request, recipe["known_labels"] = request_of(arguments, seed, len(known.labels)), known.labels
        request.check(matrix.features, data.manifest.rows)
        fit = driver.fit(data, request, Runner(int(self.max_steps), self.verbose, device=device), output, known)
        self._keep(fit.model, X, data, known, output.assigned)
        said = cautions(self._fitted, request.number, fit.progress.limit) if known else fit.warnings
        said = [*inputs.column_warnings(data), *said]
        self.ranking_ = fit.progress.ranking
        self._facts = describe_training(fit.progress) | {"seed": seed, "warnings": said}
        for caution in said:
            warnings.warn(caution, stacklevel=3)
        return self

    def _keep(self, fitted: FittedModel, X: Any, data: ArrayRows, known: Known | None, assigned: Assignment) -> None:
        self._fitted = with_known_rows_kept(fitted, known, assigned.component) if known else fitted
        self._training_components, self.labels_ = assigned.component, self.component_cluster_[assigned.component]
        self._shown = ShownRows.of(self._fitted, data.values, assigned, inputs.row_names(X))

    def _seed(self) -> int:
        random = check_random_state(self.random_state)
        return int(self.random_state) if isinstance(self.random_state, Integral) else int(random.randint(2**31))

    def _matrix(self, X: ArrayLike) -> Matrix:
        recipe = self._model.recipe
        return Matrix(inputs.checked_values(self, X, reset=False), recipe)


def _rows(matrix: Matrix, sample_weight: ArrayLike | None, recipe: dict[str, Any]) -> ArrayRows:
    """A row with no observed value can teach the model nothing, and gets no weight."""
    weights = inputs.checked_weights(sample_weight, len(matrix)) * (matrix.gaps_by_row() < matrix.features)
    if not weights.any():
        raise DMFAError("X has no row with both an observed value and a weight above zero.")
    return ArrayRows(matrix, weights, recipe)
