"""`dmfa predict`: stream a raw file through a saved model, with the training run's preprocessing."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
from hydra.core.override_parser.overrides_parser import OverridesParser

from dmfa_lightning.assignments import SCHEMA, assign_records
from dmfa_lightning.commands import terminal
from dmfa_lightning.commands.configuration import parse_override
from dmfa_lightning.datamodules import table, trips
from dmfa_lightning.datamodules.export import check_output, write_batches
from dmfa_lightning.datamodules.formats import find_files
from dmfa_lightning.errors import DMFAError
from dmfa_lightning.model_file import load_model


def predict(model: Path, data: str, output: Path, words: list[str]) -> None:
    check_output(output)
    if output.exists() and any(output.samefile(file.path) for file in find_files(data)):
        raise DMFAError(f"-o {output} is the input file, which would be lost. Name another.")
    fitted = load_model(model / "model.pt" if model.is_dir() else model)
    kind = trips if fitted.recipe["kind"] == "trips" else table
    reading = kind.source_from_recipe(fitted.recipe, data, **_data_keys(words)).read()
    skipped: Counter[str] = Counter()
    records_seen = 0

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal records_seen
        for records in reading.chunks:
            yield assign_records(fitted, records, records_seen)[0]
            records_seen += len(records.values)
            skipped.update(records.skipped.drop_null().to_pylist())

    write_batches(output, SCHEMA, batches())
    terminal.show_reading(reading.notes, records_seen, skipped, len(reading.features))
    print(f"Wrote {output}")


def _data_keys(words: list[str]) -> dict[str, Any]:
    overrides = [parse_override(OverridesParser.create(), word) for word in words]
    for override in overrides:
        if not override.key_or_group.startswith("data.") or override.is_sweep_override():
            raise DMFAError(f"predict cannot use {override.input_line}: it takes data.KEY=VALUE, with one value each.")
    return {override.key_or_group.removeprefix("data."): override.value() for override in overrides}
