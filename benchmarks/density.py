"""Held-out log density against wall time, on real trips: a fast pass of a poor model is no win."""

import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from sklearn.mixture import GaussianMixture

from benchmarks.bench import Bench
from dmfa_lightning import DMFA
from dmfa_lightning.core.architecture import Architecture
from experiments.trips import real_trips, split

OURS = [("10x5-10x2", "gaussian"), *((arch, "robust") for arch in ("1x40", "1x70", "2x70", "10x20", "10x40"))]
THEIRS = [("full", components) for components in (1, 2, 3, 5, 8, 12)] + [("tied", 30), ("diag", 100)]


class Fit(NamedTuple):
    name: str
    parameters: int
    seconds: float
    held_out: float


def density(bench: Bench) -> None:
    """Held-out log density of real trips, after fitting four fifths"""
    if bench.real is None:
        bench.say("Not run: it needs --real.")
        return
    fitting, held_out = split(real_trips(bench.real), fold=0)

    def measure(name: str, model: Any) -> tuple[str, float, float]:
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            model.fit(fitting)
        return name, time.perf_counter() - began, model.score(held_out)

    ours, theirs, criteria = [], [], []
    for arch, kind in OURS:
        name, *scores = measure(f"{arch} {kind}", DMFA(arch, model=kind, tol=1e-4, random_state=0))
        ours.append(Fit(name, Architecture.parse(arch).parameters(fitting.shape[1]), *scores))
    for form, components in THEIRS:
        mixture = GaussianMixture(components, covariance_type=form, random_state=0)
        name, *scores = measure(f"{components} {form}", mixture)
        criteria.append(mixture.bic(fitting))
        theirs.append(Fit(name, round((criteria[-1] - mixture.aic(fitting)) / (np.log(len(fitting)) - 2)), *scores))
    best = int(np.argmin(criteria))
    theirs[best] = theirs[best]._replace(name=f"{theirs[best].name} (best BIC)")

    libraries = {"ours": ours, "scikit-learn": theirs}
    lines = [
        (f"{library}, {fit.name}", f"{fit.parameters:,}", f"{fit.seconds:.1f}", f"{fit.held_out:.1f}")
        for library, fits in libraries.items()
        for fit in fits
    ]
    bench.table(("", "Parameters", "Seconds", "Nats per trip"), *lines)
    _plot(libraries).savefig(bench.out / "density.png", dpi=130)


def _plot(libraries: dict[str, list[Fit]]) -> Figure:
    """Points are numbered, since their names would overlap."""
    figure = Figure((11, 5), layout="constrained")
    labels = {"seconds": "seconds to fit", "parameters": "parameters"}
    named = [(colour, library, fit) for colour, (library, fits) in enumerate(libraries.items()) for fit in fits]
    for axes, (across, label) in zip(figure.subplots(1, 2, sharey=True), labels.items(), strict=True):
        for number, (colour, library, fit) in enumerate(named, 1):
            point = getattr(fit, across), fit.held_out
            axes.scatter(*point, s=130, color=f"C{colour}", edgecolor="white", label=f"{number}  {library}, {fit.name}")
            axes.annotate(str(number), point, color="white", size=7, weight="bold", ha="center", va="center")
        axes.set(xscale="log", xlabel=label)
        axes.xaxis.set_minor_formatter("")
    figure.axes[0].set_ylabel("held-out log density, nats per trip")
    figure.legend(handles=figure.axes[0].collections, loc="outside right center", frameon=False, fontsize=9)
    return figure
