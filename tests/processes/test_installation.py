"""The package as users get it: outside the checkout, in a folder that has a conf/ and a datamodules.py of its own."""

import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.commands.running import CHECKOUT, QUICK, result_in, rows_of

pytestmark = [pytest.mark.wheel, pytest.mark.timeout(1200)]

SHIPPED = {"dmfa_lightning": "", "conf": "dmfa_lightning/", "datamodules": "dmfa_lightning/"}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A new repository of the checkout's files, so that nothing left by an earlier build can ship."""
    folder = tmp_path_factory.mktemp("source")
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=CHECKOUT, text=True).split("\0"):
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    for words in "init -q", "add .", "-c user.name=test -c user.email=test@localhost commit -qm Test":
        subprocess.run(["git", *words.split()], cwd=folder, check=True)
    return folder


def install(requirement, folder):
    """Into a new environment that borrows this one's dependencies, but not its editable install of the checkout."""
    venv.create(folder)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python"]
    subprocess.run([*pip, "install", "--quiet", "--no-deps", requirement], check=True)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))  # the .pth files in there are not run
    return packages


def files_to_ship(source):
    return {
        prefix + str(path.relative_to(source))
        for top, prefix in SHIPPED.items()
        for path in (source / top).rglob("*")
        if path.is_file()
    }


@pytest.fixture
def users_folder(tmp_path):
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf/config.yaml").write_text("arch: not ours")
    for name in "conf/__init__.py", "datamodules.py":
        (tmp_path / name).write_text("raise SystemExit('The file of the user was imported.')")
    return tmp_path


def test_a_wheel_has_every_file_and_runs_a_sweep(source, start, users_folder):
    subprocess.run([sys.executable, "-m", "build", "--outdir", users_folder, source], check=True)  # through the sdist
    (wheel,) = users_folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == files_to_ship(source)
    install(wheel, users_folder / "venv")

    words = ("train", "-m", "data=city", "data.trips=300", "arch=1x1,4x2-2x1", "hydra.launcher.n_jobs=2", "out=out")
    start(users_folder / "venv/bin/dmfa", *words, *QUICK, PYTHONPATH=users_folder).succeed()
    assert [row["status"] for row in rows_of(users_folder / "out/ranking.csv")] == ["ok", "ok"]
    assert result_in(users_folder / "out/best")["records"] == 300
    assert "Leaflet" in (users_folder / "out/best/report.html").read_text()


def test_a_git_url_installs_the_same_files(source, start, users_folder):
    packages = install(f"git+{source.as_uri()}", users_folder / "venv")
    assert all(Path(packages, name).is_file() for name in files_to_ship(source))
    start(users_folder / "venv/bin/dmfa", "train", "-m", "data=s1", "arch=5x1", "out=out", *QUICK).succeed()
    assert result_in(users_folder / "out/best")["features"] == 30
