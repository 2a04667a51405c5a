"""A model file comes back whole, or is refused with a clear error."""

import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import torch

from dmfa_lightning.core.statistics import Batch
from dmfa_lightning.core.trees import pack
from dmfa_lightning.model import packing
from dmfa_lightning.model.archive import write_archive
from dmfa_lightning.model.file import FORMAT_VERSION, load_model, save_model
from dmfa_lightning.support.errors import DMFAError
from tests.core import cases

DAMAGED = r"model\.pt is damaged, or is not a model file"


@pytest.fixture
def path(tmp_path):
    save_model(cases.fitted_model(cases.ONE_LAYER, cases.ROBUST), tmp_path / "model.pt")
    return tmp_path / "model.pt"


def assert_same_model(loaded, fitted):
    assert torch.equal(pack((loaded.state.posterior, loaded.scaling)), pack((fitted.state.posterior, fitted.scaling)))
    assert replace(loaded.problem, floor=None) == replace(fitted.problem, floor=None)
    for name in ("recipe", "elbo", "converged", "sizes"):
        assert getattr(loaded, name) == getattr(fitted, name)


@cases.each_model
@cases.each_step_rule
def test_a_saved_model_predicts_and_goes_on_training_as_before(model, inference, tmp_path):
    problem, values = cases.problem_of(model, inference, 80, batch_rows=8), cases.random_rows(8, gaps=True)

    def step(fitted):
        statistics = fitted.problem.statistics(fitted.state.posterior, Batch.of(values))
        return replace(fitted, state=fitted.problem.advance(fitted.state, statistics, size=0.3))

    fitted = step(replace(cases.fitted_model(cases.TWO_LAYERS, model), problem=problem))
    save_model(fitted, tmp_path / "model.pt")
    loaded = load_model(tmp_path / "model.pt")
    assert_same_model(loaded, fitted)
    assert loaded.state.step == fitted.state.step
    cases.assert_close(loaded.assign(values.numpy()), fitted.assign(values.numpy()), 1e-12)
    cases.assert_close(step(loaded).state.posterior, step(fitted).state.posterior, 1e-12)


def test_a_wide_model_is_stored_without_what_it_repeats(tmp_path, monkeypatch):
    fitted, values = cases.fitted_model(cases.TWO_LAYERS, cases.ROBUST), cases.random_rows(8, gaps=True).numpy()
    monkeypatch.setattr(packing, "FEWEST_PACKED", 1)
    save_model(fitted, tmp_path / "model.pt")
    stored = torch.load(tmp_path / "model.pt", weights_only=True)["state"]["posterior"][0]["coefficients"]
    assert stored.keys() == {"mean", "lower_precision"}
    loaded = load_model(tmp_path / "model.pt")
    cases.assert_close(loaded.state.posterior, fitted.state.posterior, 1e-12)
    np.testing.assert_array_equal(loaded.assign(values).log_density, fitted.assign(values).log_density)


def test_components_and_inputs_that_are_alike_are_stored_once():
    tensor = torch.tensor([0.0, 1, 0, 2], dtype=torch.float64).repeat(3, 2**13)
    packed = packing.to_packed(tensor[:, :, None].expand(-1, -1, 2))
    assert packed["distinct"]["distinct"].tolist() == [[[0, 0], [1, 1], [2, 2]]]
    assert torch.equal(packing.unpacked(packed)[..., 1], tensor)


def test_the_packed_forms_of_version_2_keep_their_meaning():
    triangle = {"axis": 0, "distinct": torch.tensor([[2.0, 1, 1]]), "index": torch.tensor([0, 0], dtype=torch.int32)}
    gaussian = packing.unpacked({"mean": torch.tensor([[1.0, 0], [0, 3]]), "lower_precision": triangle})
    assert gaussian.parameters.shift.tolist() == [[2, 1], [3, 3]]
    torch.testing.assert_close(gaussian.covariance[1], torch.tensor([[1.0, -1], [-1, 2]]))


def test_torch_opens_the_file_with_weights_only(path):
    content = torch.load(path, weights_only=True)
    assert (content["format_version"], content["arch"]) == (FORMAT_VERSION, cases.ONE_LAYER)


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
def test_a_cut_off_file_is_refused(path, kept):
    whole = path.read_bytes()
    path.write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(DMFAError, match=DAMAGED):
        load_model(path)


def flipped(whole, position, bit):
    return whole[:position] + bytes([whole[position] ^ 1 << bit]) + whole[position + 1 :]


def test_a_flipped_bit_in_a_parameter_is_refused(path):
    whole, means = path.read_bytes(), load_model(path).state.posterior[0].coefficients.mean
    path.write_bytes(flipped(whole, whole.index(means.numpy().tobytes()), 0))
    with pytest.raises(DMFAError, match=DAMAGED):
        load_model(path)


def test_a_flipped_bit_anywhere_is_refused_or_harmless(path):
    whole, fitted, random = path.read_bytes(), load_model(path), np.random.default_rng(0)
    for _ in range(60):
        path.write_bytes(flipped(whole, int(random.integers(len(whole))), int(random.integers(8))))
        try:
            loaded = load_model(path)
        except DMFAError as error:
            assert "damaged" in str(error)
        else:
            assert_same_model(loaded, fitted)


def test_a_flipped_bit_that_marks_a_tensor_as_a_folder_is_refused(path):
    """No checksum covers the zip's index, and torch leaves the tensor of such an entry uninitialised."""
    whole = path.read_bytes()
    attributes = whole.rindex(b"PK\x01\x02", 0, whole.rindex(b"/data/2")) + 38
    path.write_bytes(flipped(whole, attributes, 4))
    with pytest.raises(DMFAError, match=DAMAGED):
        load_model(path)


FOREIGN = {
    "text": lambda path: path.write_text("a,b\n1,2\n"),
    "empty zip": lambda path: zipfile.ZipFile(path, "w").close(),
    "tensor": lambda path: torch.save(torch.ones(3), path),
    "state dict": lambda path: torch.save({"weight": torch.ones(3)}, path),
    "checkpoint": lambda path: write_archive(path, "checkpoint", 1, {}),
    "no content": lambda path: write_archive(path, "model", FORMAT_VERSION, {}),
}


@pytest.mark.parametrize("kind", FOREIGN)
def test_a_foreign_file_is_refused(path, kind):
    FOREIGN[kind](path)
    with pytest.raises(DMFAError, match=DAMAGED):
        load_model(path)


def test_parts_that_do_not_fit_together_are_refused(path):
    content = torch.load(path, weights_only=True)
    content["scaling"] = {name: tensor[:-1] for name, tensor in content["scaling"].items()}
    torch.save(content, path)
    with pytest.raises(DMFAError, match=DAMAGED):
        load_model(path)


def test_a_newer_file_asks_for_an_upgrade(path):
    write_archive(path, "model", FORMAT_VERSION + 1, {})
    with pytest.raises(DMFAError, match=rf"format {FORMAT_VERSION + 1}, newer .* Upgrade"):
        load_model(path)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(DMFAError, match=r"no model file at .*absent\.pt"):
        load_model(tmp_path / "absent.pt")


class CreatesFile:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return self.marker.touch, ()


@pytest.mark.parametrize("save", [torch.save, lambda content, path: path.write_bytes(pickle.dumps(content))])
def test_code_in_a_file_is_refused_and_not_run(path, save):
    marker = path.with_name("ran")
    save(torch.load(path, weights_only=True) | {"recipe": CreatesFile(marker)}, path)
    with pytest.raises(DMFAError, match=DAMAGED):
        load_model(path)
    assert not marker.exists()
