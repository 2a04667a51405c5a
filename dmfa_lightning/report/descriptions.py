"""What the columns that were left out of the model say about each cluster."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.stats import rankdata

from dmfa_lightning.datamodules.table.ids import may_number_rows
from dmfa_lightning.datamodules.table.survey import seconds_of_numbered_dates
from dmfa_lightning.datamodules.trips.times import read_times
from dmfa_lightning.report.profiles import in_deviations
from dmfa_lightning.report.run import Run
from dmfa_lightning.report.wording import number

MOST_FACTS, MOST_TEXTS, MOST_EXAMPLES = 4, 2, 3
FEW_VALUES = 20  # so few numbers or dates are categories
MOST_CODES = 60
BEYOND_CHANCE = 3  # standard errors
DAY = 86_400


class Fact(NamedTuple):
    column: str
    value: str | None  # the category whose shares follow; None for medians
    here: str
    elsewhere: str
    strength: float  # from 0, for a cluster like all other rows, to 1


class Description(NamedTuple):
    facts: list[Fact]  # the strongest first
    examples: dict[str, list[str]]  # of free text: that of the rows nearest the cluster's mean


Describer = Callable[[np.ndarray], Fact | None]  # of the sampled rows that a mask marks


def describe_groups(run: Run) -> list[Description]:
    """One for each of `run.groups`."""
    varied = {name: cells for name, cells in run.descriptors.items() if len(set(cells) - {None}) > 1}
    describers = {name: _describer(name, cells) for name, cells in varied.items()}
    texts = [name for name, describer in describers.items() if describer is None][:MOST_TEXTS]
    descriptions = []
    for rows, mean in zip(run.group_rows, in_deviations(run, run.group_means), strict=True):
        inside = np.isin(np.arange(len(run.sample.numbers)), rows)
        facts = filter(None, (describer(inside) for describer in describers.values() if describer))
        typical = rows[np.argsort(((run.standardized.values[rows] - mean) ** 2).sum(1))] if texts else rows
        examples = {name: list(dict.fromkeys(filter(None, varied[name][typical])))[:MOST_EXAMPLES] for name in texts}
        descriptions.append(Description(sorted(facts, key=lambda fact: -fact.strength)[:MOST_FACTS], examples))
    return descriptions


def _describer(name: str, cells: np.ndarray) -> Describer | None:
    """None for free text, most of whose cells differ."""
    filled = np.array([cell is not None for cell in cells])
    values, codes = np.unique(cells[filled].astype(str), return_inverse=True)
    if len(values) > min(FEW_VALUES, len(codes) / 2) and (scale := _as_quantities(name, values)):
        quantities = scale[0][codes]
        return partial(_medians, name, filled, quantities, rankdata(quantities) / len(codes), scale[1])
    return partial(_shares, name, filled, values, codes) if len(values) <= max(len(codes) / 2, 2) else None


def _as_quantities(name: str, values: np.ndarray) -> tuple[np.ndarray, Callable[[float], str]] | None:
    """Numbers or dates, and how to write one."""
    with suppress(ValueError):
        numbers = values.astype(float)
        if (seconds := seconds_of_numbered_dates(name, numbers)) is not None:
            return seconds, partial(_date, span=np.ptp(seconds))
        are_codes = (numbers == numbers.round()).all() and (may_number_rows(name) or _is_short_count(numbers))
        return None if are_codes or not np.isfinite(numbers).all() else (numbers, partial(number, spread=numbers.std()))
    readings = [each for each in read_times(pa.array(values.tolist())).T if not np.isnan(each).any()]
    if not readings or not np.array_equal(readings[0], readings[-1]):  # 01/02/2024 could be either of two days
        return None
    return readings[0], partial(_date, span=np.ptp(readings[0]))


def _is_short_count(numbers: np.ndarray) -> bool:
    """From 0 or 1, as batches and another method's clusters are numbered."""
    return bool(numbers.min() in (0, 1) and np.ptp(numbers) == len(numbers) - 1 < MOST_CODES)


def _date(seconds: float, span: float) -> str:
    day, _, time = str(np.datetime64(int(seconds), "s").astype("M8[m]")).partition("T")
    return time if span < DAY else f"{day} {time}" if span < 3 * DAY else day


def _shares(name: str, filled: np.ndarray, values: np.ndarray, codes: np.ndarray, inside: np.ndarray) -> Fact | None:
    """Of the value that is most in excess here, or of the commonest if chance would explain that."""
    if inside.all() or not inside[filled].any():
        return None
    # Shares of all rows, or a remark that two rows have would pass for that of most of their cluster.
    here, elsewhere = (np.bincount(codes[own[filled]], minlength=len(values)) / own.sum() for own in (inside, ~inside))
    excess, overall = here - elsewhere, np.bincount(codes) / len(inside)
    error = np.sqrt(overall * (1 - overall) * (1 / inside.sum() + 1 / (~inside).sum()))
    excess = np.where(excess > BEYOND_CHANCE * error, excess, 0)
    best = excess.argmax() if excess.any() else here.argmax()
    return Fact(name, str(values[best]), f"{here[best]:.0%}", f"{elsewhere[best]:.0%}", float(excess[best]))


def _medians(
    name: str,
    filled: np.ndarray,
    quantities: np.ndarray,
    ranks: np.ndarray,
    write: Callable[[float], str],
    inside: np.ndarray,
) -> Fact | None:
    inside = inside[filled]
    if inside.all() or not inside.any():
        return None
    here, elsewhere = (write(float(np.median(quantities[rows]))) for rows in (inside, ~inside))
    return Fact(name, None, here, elsewhere, 2 * abs(ranks[inside].mean() - ranks[~inside].mean()))  # |2 AUC - 1|
