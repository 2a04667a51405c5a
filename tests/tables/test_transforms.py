import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_digits, load_wine

from dmfa_lightning.datamodules.table.transforms import preprocess_rows
from dmfa_lightning.support.errors import DMFAError
from tests.tables.reading import predict, read, save

COUNTS = np.array([[1, 3], [10, 30], [np.nan, 8]])  # whose median total is 8
RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"transform": "log1p"}, np.log(COUNTS + 1)),
        ({"transform": "arcsinh"}, np.arcsinh(COUNTS / 5)),
        ({"transform": "arcsinh", "cofactor": 150}, np.arcsinh(COUNTS / 150)),
        ({"transform": "counts"}, np.log([[3, 7], [3, 7], [np.nan, 9]])),
    ],
)
def test_training_prediction_and_arrays_share_one_transform(tmp_path, keys, expected):
    table = read(save(tmp_path, "a,b\n1,3\n10,30\n,8\n"), **keys)
    np.testing.assert_allclose(table.values, expected)
    np.testing.assert_allclose(predict(table.recipe, save(tmp_path, "b,a\n30,10\n")).values, expected[1:2])
    np.testing.assert_allclose(preprocess_rows(COUNTS, table.recipe), expected)
    with pytest.raises(DMFAError, match="'transform' cannot be set"):
        predict(table.recipe, tmp_path, transform="none")


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        (RANDOM.poisson(RANDOM.gamma(0.3, 2, 200), (100, 200)), "data.transform=counts"),
        (RANDOM.poisson(RANDOM.lognormal(4, 2, 500) * RANDOM.gamma(8, 1 / 8, (12, 500))), "data.transform=counts"),
        (RANDOM.lognormal(5, 1.5, (300, 8)), "data.transform=log1p"),
        (RANDOM.lognormal(5, 1.5, (300, 8)) - 30, "data.transform=arcsinh"),
        (RANDOM.integers(1, 6, (100, 30)), None),
        (load_digits().data, None),
        (load_wine().data, None),
        (load_breast_cancer().data, None),
    ],
    ids=["cells", "bulk", "intensities", "with noise", "survey", "digits", "wine", "cancer"],
)
def test_a_transform_is_suggested_only_for_raw_counts_and_intensities(tmp_path, values, advice):
    np.save(tmp_path / "t.npy", values)
    notes = read(tmp_path / "t.npy").notes
    assert advice in notes if advice else "warning" not in notes
    assert "warning" not in read(tmp_path / "t.npy", transform="arcsinh").notes
