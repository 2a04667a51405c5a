"""`report.html`: the templates under `assets/`, with every style, script and picture inlined."""

import base64
import io
from functools import partial
from importlib.resources import files

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.image import imsave

from dmfa_lightning.report import heatmaps, palette, profiles, tables, trip_profiles, wording
from dmfa_lightning.report.routes import MOST_ROUTES, map_data
from dmfa_lightning.report.run import Run
from dmfa_lightning.report.scatter import sample_view

OPTIONAL_RESULTS = ("data", "model", "inference", "seed", "converged", "notes", "metrics")


def render_page(run: Run, elbo_curve: bytes | None) -> str:
    templates = Environment(
        loader=PackageLoader("dmfa_lightning.report", "assets"),
        autoescape=True,  # names, ids and labels are the user's text
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    templates.filters.update(
        count=wording.count,
        number=wording.number,
        minus=wording.minus,
        percent=wording.percent,
        shorten=wording.shorten,
        thousands="{:,}".format,
        distance=partial(trip_profiles.distance, run),
        colour=lambda cluster: palette.colour(run.ranks[cluster]),
        text_colour=palette.text_colour,
        data_url=_data_url,
        pixels=_pixels,
    )
    templates.globals.update(run=run, asset=_asset, leaflet=_leaflet, zip=zip, ramp=np.linspace(-1, 1, 64)[None])
    return templates.get_template("report.html").render(
        result=dict.fromkeys(OPTIONAL_RESULTS) | run.result,
        listed=run.clusters[:MOST_ROUTES],
        subclusters=np.bincount(run.paths[:, 0]),
        skipped=tables.skipped_table(run),
        map=map_data(run) if run.is_trips else None,
        ranking=tables.ranking_table(run),
        elbo_curve=elbo_curve,
        view=sample_view(run),
        profiles=trip_profiles.trip_profiles(run) if run.is_trips else profiles.table_profiles(run),
        profile_features=profiles.PROFILE_FEATURES,
        means=None if run.is_trips else heatmaps.means_heatmap(run),
        loadings=heatmaps.loading_heatmaps(run),
        oddities=tables.oddities(run),
        confusion=tables.confusion_table(run),
    )


def _asset(name: str) -> Markup:
    return Markup((files("dmfa_lightning.report") / "assets" / name).read_text(encoding="utf-8"))


def _leaflet(name: str) -> Markup:
    text = (files("js_lib_leaflet") / "static" / "js_lib_leaflet" / name).read_text(encoding="utf-8")
    return Markup(text.partition("//# sourceMappingURL")[0])  # which a browser's debugger would try to fetch


def _data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode("ascii")


def _pixels(values: np.ndarray, limit: float) -> str:
    """A picture with a pixel for each entry. The page enlarges it, and sets the names beside it as text."""
    buffer = io.BytesIO()
    imsave(buffer, values, vmin=-limit, vmax=limit, cmap=palette.DIVERGING, format="png", origin="upper")
    return _data_url(buffer.getvalue())
