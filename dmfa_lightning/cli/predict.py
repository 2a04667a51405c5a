"""`dmfa predict`: stream a raw file through a saved model, with the training run's preprocessing."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
from hydra.core.override_parser.overrides_parser import OverridesParser

from dmfa_lightning.cli import terminal
from dmfa_lightning.cli.configuration import parse_override
from dmfa_lightning.datamodules import table, trips
from dmfa_lightning.datamodules.export import check_output, write_batches
from dmfa_lightning.datamodules.formats import find_files
from dmfa_lightning.fitting.assignments import SCHEMA, assignment_lines
from dmfa_lightning.model.classes import classes_of
from dmfa_lightning.model.file import load_model
from dmfa_lightning.model.fitted import FittedModel
from dmfa_lightning.support.errors import DMFAError


def predict(model: Path, data: str, output: Path, words: list[str]) -> None:
    check_output(output)
    if output.exists() and any(output.samefile(file.path) for file in find_files(data)):
        raise DMFAError(f"-o {output} is the input file, which would be lost. Name another.")
    fitted = load_model(model)
    keys = _keys(words)
    if (clusters := keys.pop("clusters", "auto")) != "auto":
        fitted = fitted.cut(clusters)
    data_keys = {key.removeprefix("data."): value for key, value in keys.items()}
    kind = trips if fitted.is_trips else table
    reading = kind.source_from_recipe(fitted.recipe, data, **data_keys).read()
    skipped: Counter[str] = Counter()
    records_seen, labels = 0, _known_labels(fitted)

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal records_seen
        for records in reading.chunks:
            lines = assignment_lines(records, records_seen, fitted.assign(records.values[records.usable()]))
            yield lines if labels is None else lines.append_column("label", labels.take(lines["cluster"]))
            records_seen += len(records.values)
            skipped.update(records.skipped.drop_null().to_pylist())

    write_batches(output, SCHEMA, batches())
    terminal.show_reading(reading.notes, records_seen, skipped, len(reading.features))
    print(f"Wrote {output}")


def _known_labels(fitted: FittedModel) -> pa.StringArray | None:
    """[cluster], of a model that was fitted to known labels other than the clusters' own numbers."""
    classes = classes_of(fitted).tolist()
    return None if classes == list(range(len(classes))) else pa.array(map(str, classes))


def _keys(words: list[str]) -> dict[str, Any]:
    overrides = [parse_override(OverridesParser.create(), word) for word in words]
    for override in overrides:
        is_known = override.key_or_group == "clusters" or override.key_or_group.startswith("data.")
        if not is_known or override.is_sweep_override():
            raise DMFAError(
                f"predict cannot use {override.input_line}: it takes clusters=K and data.KEY=VALUE, one value each."
            )
    return {override.key_or_group: override.value() for override in overrides}
