"""What selection hands to training."""

from typing import NamedTuple

from dmfa_lightning.core.hold import Hold
from dmfa_lightning.core.model import Posterior
from dmfa_lightning.core.settings import Model
from dmfa_lightning.model.hierarchy import Hierarchy
from dmfa_lightning.selection.ranking import Ranking


class Choice(NamedTuple):
    model: Model
    posterior: Posterior
    ranking: Ranking | None = None  # if there was a search
    hold: Hold | None = None  # these two if the goal is clusters
    hierarchy: Hierarchy | None = None
    limit: str | None = None  # a sentence for the user, if a limit and not the data decided the number of clusters
