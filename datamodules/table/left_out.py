"""Leaving out of the model what is no measurement, and telling the user."""

import re
from collections.abc import Iterable

from dmfa_lightning.datamodules.formats import RawTable, find_column, list_names
from dmfa_lightning.datamodules.formats.columns import quote
from dmfa_lightning.datamodules.table.roles import Roles
from dmfa_lightning.datamodules.table.survey import Kind, look_further, survey

MEASURED: tuple[Kind, ...] = ("numbers", "doubtful")
_MOST_DESCRIPTORS, _MOST_NAMED, _MOST_WARNINGS = 40, 40, 5
_HEADINGS: dict[Kind, str] = {
    "text": "text",
    "names": "text",
    "mixed": "text",
    "dates": "dates",
    "id": "ids",
    "code": "ids",
    "other": "neither numbers nor text",
    "empty": "empty",
}


def without_non_measurements(
    table: RawTable, all_tables: Iterable[RawTable], roles: Roles, settled: set[str | None]
) -> Roles:
    """`settled` are the columns that a key names. `all_tables` begin with `table`, and are read only if need be."""
    features, annotations = set(roles.features), [name for name in table.annotations if name not in settled]
    settled = settled | {*table.index, *annotations}
    kinds = survey(table, [name for name in table.names if name not in settled])
    kinds = {name: kind for name, kind in kinds.items() if name in features or kind not in (*MEASURED, "empty")}
    kinds |= look_further(all_tables, [name for name, kind in kinds.items() if kind == "empty"])

    plain_id = next((name for name, kind in kinds.items() if kind == "id"), None)
    if not roles.id and plain_id:
        roles = roles._replace(id=(plain_id,))
        del kinds[plain_id]
        features.discard(plain_id)
    elif not roles.id and kinds.get(table.names[0]) == "names":
        roles = roles._replace(id=(table.names[0],))
    left_out = {name: _HEADINGS[kind] for name, kind in kinds.items() if kind not in MEASURED}
    left_out |= dict.fromkeys(annotations, "annotations")
    descriptors = [name for name in left_out if kinds.get(name) not in ("empty", "other", "id")]
    table.warnings += [warning for name, kind in kinds.items() if (warning := _doubt(name, kind))][:_MOST_WARNINGS]
    return roles._replace(
        features=[name for name in roles.features if name in features and name not in left_out],
        descriptors=tuple(descriptors[:_MOST_DESCRIPTORS]),
        left_out=left_out,
    )


def notice(roles: Roles) -> str:
    by_heading: dict[str, list[str]] = {}
    for name, heading in roles.left_out.items():
        by_heading.setdefault(heading, []).append(name)
    parts = [f"{list_names(names, _MOST_NAMED)} ({heading})" for heading, names in by_heading.items()]
    uses = " The report describes the clusters by what these hold." if roles.descriptors else ""
    return f"Left out of the model: {'; '.join(parts)}.{uses}"


def warn_of_classes(table: RawTable, features: list[str]) -> None:
    if name := find_column([name for name in features if name not in table.matrix_columns], "label", "class", "target"):
        table.warnings.append(
            f"{quote(name)} is used as a feature. If it holds known classes, add data.label={as_value(name)}."
        )


def as_value(name: str) -> str:
    """As it is typed after a key: quoted once for the shell and once for Hydra, where it needs to be."""
    return name if re.fullmatch(r"[\w.-]+", name, re.ASCII) else f'"{quote(name)}"'


def _doubt(name: str, kind: Kind) -> str | None:
    if kind == "doubtful":
        return (
            f"{quote(name)} is used as a feature, but it may only number the rows, and the clusters would then follow "
            f"it. If so, add data.id={as_value(name)} or data.drop={as_value(name)}."
        )
    if kind == "mixed":
        return (
            f"{quote(name)} has both text and numbers, and was left out. If it is a measurement, mend or empty the "
            f"cells that have text. Otherwise add data.drop={as_value(name)}."
        )
    return None
