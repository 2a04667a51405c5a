import html
import re

import pandas as pd
import pytest

from dmfa_lightning import DMFA, DMFAError
from tests.commands.running import blobs, dmfa


def findings(page):
    """From the picture to the loadings: all but how the data was read, and the advice."""
    page = re.sub(r'(?s)<section id="reading">.*?</section>|<pre id="cut-command".*?</pre>', "", page)
    return page[page.index("<h1>") : page.index('<section id="next">')].split()


def test_it_is_the_page_of_a_run_and_a_loaded_model_needs_rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DMFA_CACHE", str(tmp_path / "cache"))
    table = blobs(90).drop(columns="kind").set_index("id")
    table.to_csv("rows.csv")
    dmfa("train", "data=table", "data.path=rows.csv", "data.id=id", "seed=1", "logger=none", "out=out")
    page = DMFA(random_state=1).fit(table).report("report.html")
    assert findings(page.html) == findings((tmp_path / "out/report.html").read_text())
    assert (tmp_path / "report.html").read_text() == page.html
    assert html.unescape(re.fullmatch('<iframe .* srcdoc="([^"]*)"></iframe>', page._repr_html_())[1]) == page.html

    assert "model.cut(2).predict(X)" in page.html
    loaded = DMFA.load("out/model.pt").cut(2)
    with pytest.raises(DMFAError, match=r"report\(path, X\)"):
        loaded.report("other.html")
    assert "<h1>2 clusters in 30 rows</h1>" in loaded.report(X=pd.concat([table[:30], table[:1] * float("nan")])).html
    with pytest.raises(DMFAError, match="Cannot write absent/report"):
        loaded.report("absent/report.html", table)
