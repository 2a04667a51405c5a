"""The last pass over the data, in input order: every record's assignment, the sizes and the exact ELBO."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Protocol, TypeVar

import numpy as np

from dmfa_lightning.core.trees import to_device
from dmfa_lightning.datamodules.cache import RowSource
from dmfa_lightning.datamodules.records import Records
from dmfa_lightning.fitting.team import Team
from dmfa_lightning.model.fitted import Assignment, FittedModel
from dmfa_lightning.support.bar import Bar

TURNS = 4  # row groups that a rank works out between two exchanges

Part = TypeVar("Part")


class Output(Protocol[Part]):
    """Where the assignments go."""

    def begin(self, fitted: FittedModel) -> None:
        """On every rank."""

    def part(self, records: Records, first_row: int, assigned: Assignment) -> Part:
        """What to keep of these records, on the rank that assigned the usable ones."""

    def keep(self, parts: Iterator[Part]) -> None:
        """On rank 0, in input order."""


@dataclass
class Totals:
    bound: float = 0.0
    weight: float = 0.0
    wild_values: int = 0
    paths: Counter[tuple[int, ...]] = field(default_factory=Counter)  # rows, by a component of each layer

    def add(self, other: "Totals") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


def final_pass(
    fitted: FittedModel, data: RowSource, team: Team, output: Output[Part], show_progress: bool = False
) -> tuple[FittedModel, Totals]:
    """Ranks take row groups in turn. The model comes back on the CPU, with its ELBO, and these rows in its sizes."""
    manifest, totals, groups = data.manifest, Totals(), range(len(data.first_records))
    wild = fitted.scaling.finds_wild(manifest.lowest, manifest.highest)
    owners = [turn % team.count for turn in range(1, TURNS * team.count)]  # rank 0 has a turn fewer, since it writes

    def work_out(group: int) -> tuple[int, Totals, Part]:
        records = data.ordered_group(group)
        assigned, own_totals = _assign(fitted, records, wild)
        return group, own_totals, output.part(records, data.first_records[group], assigned)

    def parts() -> Iterator[Part]:
        with Bar.counting("Assigning", manifest.rows, "rows", show_progress) as bar:
            for start in range(0, len(groups), len(owners)):
                turns = zip(groups[start:], owners, strict=False)
                own = [work_out(group) for group, rank in turns if rank == team.rank]
                for _, more, part in sorted(chain.from_iterable(team.gather(own)), key=lambda each: each[0]):
                    totals.add(more)
                    bar.update(more.paths.total())
                    yield part

    output.begin(fitted)
    if team.rank:
        list(parts())
        return fitted, totals
    output.keep(parts())
    sizes = list(fitted.sizes or [0] * fitted.architecture.components[0])
    for path, rows in totals.paths.items():
        sizes[path[0]] += rows
    problem, state = fitted.problem.to("cpu"), to_device(fitted.state, "cpu")
    elbo = problem.elbo(state.posterior, problem.floor.new_tensor(totals.bound / totals.weight))
    return replace(fitted, problem=problem, state=state, elbo=elbo, sizes=sizes), totals


def _assign(fitted: FittedModel, records: Records, wild: bool) -> tuple[Assignment, Totals]:
    assert records.weights is not None
    usable = records.usable()
    values, weights = (each if usable.all() else each[usable] for each in (records.values, records.weights))
    assigned, bound = fitted.assign_and_bound(values, weights, wild=wild)

    components = fitted.architecture.components
    numbers = np.ravel_multi_index((assigned.component, *assigned.path.T[1:]), components)
    numbers, counts = np.unique(numbers, return_counts=True)
    paths = map(tuple, np.column_stack(np.unravel_index(numbers, components)).tolist())
    wild_values = int(fitted.scaling.is_wild(values[weights > 0]).sum()) if wild else 0
    rows_by_path = Counter(dict(zip(paths, counts.tolist(), strict=True)))
    return assigned, Totals(bound, float(weights.sum()), wild_values, rows_by_path)
