"""The training loop for rows in memory. The LightningModule takes the same steps on a stream."""

from collections.abc import Callable, Iterable

from dmfa_lightning.core.convergence import Convergence
from dmfa_lightning.core.inference import Problem, State
from dmfa_lightning.core.statistics import Batch


def train(
    problem: Problem,
    state: State,
    batches: Iterable[Batch],
    monitored: Batch,
    on_check: Callable[[Convergence], None] = lambda _: None,
) -> tuple[State, Convergence]:
    """Take a step for each batch, or fewer if the ELBO of the `monitored` rows converges."""
    convergence = Convergence()
    for batch in batches:
        state = problem.advance(state, problem.statistics(state.posterior, batch))
        if convergence.is_due(problem, state.step):
            convergence.record(problem, state.step, float(state.size), elbo_on(problem, state, monitored))
            on_check(convergence)
            if convergence.converged:
                break
    return state, convergence


def elbo_on(problem: Problem, state: State, batch: Batch) -> float:
    """The ELBO per row, with `batch` standing for all the rows."""
    return problem.elbo(state.posterior, problem.bound(state.posterior, batch) / batch.weights.sum())
