"""Flow and mass cytometry, through FlowIO."""

import re
import warnings
from typing import Any

import numpy as np

from dmfa_lightning.datamodules.formats.columns import list_names, loose
from dmfa_lightning.datamodules.formats.files import InputFile, damaged
from dmfa_lightning.datamodules.formats.matrix import Axis, Matrix, MatrixTable, choose_matrix, needs_extra
from dmfa_lightning.support.errors import DMFAError

_ABOUT_THE_EVENT = re.compile(r"(hdr-?)?t(ime)?|(event|cell)(length|#|id|number|count)|file(num|number)")
_ABOUT_THE_PULSE = ("center", "offset", "width", "residual")  # of a mass cytometer


def open_fcs(file: InputFile, wanted: str | None, transpose: bool | None) -> MatrixTable:
    """Events on a linear scale. A channel is called by its marker, and also goes by its detector."""
    data, events = _read(file)
    detectors, markers = data.pnn_labels, [marker.strip() for marker in data.pns_labels]
    spillover = next((data.text[key] for key in ("spillover", "spill") if key in data.text), None)
    notes = [f"FCS {data.version} with {len(detectors)} channels"]
    if choose_matrix(file, wanted or "events", ["events", *["compensated"] * bool(spillover)]) == "compensated":
        _compensate(file, events, detectors, str(spillover))
        notes.append("compensated with the file's spillover matrix")
    names = [
        detector if not marker else marker if markers.count(marker) == 1 else f"{marker} ({detector})"
        for detector, marker in zip(detectors, markers, strict=True)
    ]
    table = MatrixTable(file, Matrix.in_memory(events, Axis(), Axis(names)), notes, transpose)
    if transpose:
        return table
    is_mass = any(re.fullmatch(r"\(?[A-Z][a-z]?\d{2,3}\)?D[id]", detector) for detector in detectors)
    for name, detector in zip(table.names, detectors, strict=True):
        table.aliases[detector] = [name]
        if _ABOUT_THE_EVENT.fullmatch(loose(detector)) or (is_mass and loose(detector) in _ABOUT_THE_PULSE):
            table.annotations.append(name)
    unstained = [data.pnn_labels[channel] for channel in data.fluoro_indices if not markers[channel]]
    if (unstained := [name for name in unstained if name not in table.annotations]) and any(markers):
        table.notes.append(f"no marker is named for {list_names(unstained)} (data.drop leaves out unused channels)")
    # The field's usual cofactors. A logarithmic amplifier has no noise around zero to hide.
    is_logarithmic = any(channel["pne"][0] > 0 for channel in data.channels.values())
    table.cofactor = 5.0 if is_mass or is_logarithmic else 150.0
    if not wanted and spillover and _mixes_channels(spillover):
        table.warnings.append(
            "The file's spillover matrix was not applied. Unless the events are compensated already, "
            "add data.matrix=compensated."
        )
    return table


def _read(file: InputFile) -> tuple[Any, np.ndarray]:
    try:
        import flowio
    except ImportError:
        raise needs_extra(file, "an FCS file", "cytometry") from None
    with file.on_disk() as path, path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        try:
            # Many instruments put the end of the data one byte late. The count of events is checked below.
            data = flowio.FlowData(stream, ignore_offset_error=True, nextdata_offset=0)
            events = data.as_array()
        except Exception as error:  # a malformed header surfaces as nearly anything
            raise damaged(file, error) from None
    if len(events) < data.event_count:
        raise damaged(file, ValueError(f"it has {len(events):,} of its {data.event_count:,} events"))
    if int(data.text.get("nextdata", 0)):
        raise DMFAError(f"{file.name} holds several data sets. Export the one that you want as an FCS file of its own.")
    return data, events[: data.event_count]


def _spillover(text: str) -> tuple[list[str], np.ndarray]:
    """The keyword lists a count, that many detectors, and then the matrix by rows."""
    count, *cells = map(str.strip, text.split(","))
    return cells[: int(count)], np.array(cells[int(count) :], float).reshape(int(count), int(count))


def _mixes_channels(text: str) -> bool:
    try:
        names, matrix = _spillover(text)
    except ValueError:
        return False
    return not np.allclose(matrix, np.eye(len(names)))


def _compensate(file: InputFile, events: np.ndarray, detectors: list[str], text: str) -> None:
    """In place, by `observed = true @ spillover`."""
    try:
        names, matrix = _spillover(text)
        columns = [detectors.index(name) if name in detectors else int(name) - 1 for name in names]
        events[:, columns] = np.linalg.solve(matrix.T, events[:, columns].T).T
    except (ValueError, IndexError):
        raise DMFAError(
            f"data.matrix=compensated: the spillover matrix of {file.name} does not fit its channels. "
            "Export compensated events from your cytometry program."
        ) from None
