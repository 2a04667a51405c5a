"""From a finished run to its files."""

import json
from pathlib import Path
from typing import Any

from dmfa_lightning.report.figures import shareable_figures
from dmfa_lightning.report.page import render_page
from dmfa_lightning.report.reading import read_run
from dmfa_lightning.report.routes import routes_geojson
from dmfa_lightning.support.atomic import atomic_write
from dmfa_lightning.support.errors import DMFAError


def write_report(folder: Path, result: dict[str, Any] | None = None) -> dict[str, bytes]:
    """Write `report.html`, and for trips `routes.geojson`. `result` stands in for a `result.json` yet to be written.

    Returns, by name, PNGs of the figures that show no single row and may therefore leave the machine.
    """
    run = read_run(folder, result)
    figures = shareable_figures(run)
    if run.is_trips:
        _write(folder / "routes.geojson", json.dumps(routes_geojson(run), separators=(",", ":")))
    _write(folder / "report.html", render_page(run, figures.get("elbo")))
    return figures


def _write(target: Path, text: str) -> None:
    try:
        with atomic_write(target) as partial:
            partial.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise DMFAError(
            f"Cannot write {target}: {error.strerror}. Make room or allow writing there, "
            f"then run: dmfa report {target.parent}"
        ) from error
