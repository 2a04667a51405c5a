import numpy as np
import pytest

from dmfa_lightning.datamodules.trips import CitySource
from dmfa_lightning.support.errors import DMFAError
from tests.trips.reading import read


def test_the_seed_decides_the_city():
    first, again, other = (read(CitySource(300, seed)).values for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other, equal_nan=True)


def test_the_routes_can_be_told_apart_and_a_few_trips_are_faulty():
    city = read(CitySource(2500))
    assert city.ids == [str(row) for row in range(2500)]
    assert set(city.skipped) == {None, "empty", "one_point", "motionless", "jump"}
    used = ~np.isnan(city.values[:, 0])
    assert used.mean() > 0.98
    values, labels = city.values[used], np.array(city.labels)[used]
    routes = np.unique(labels)
    means = np.array([values[labels == route].mean(axis=0) for route in routes])
    nearest = np.linalg.norm(values[:, None] - means, axis=2).argmin(axis=1)
    assert len(routes) == 10
    assert (routes[nearest] == labels).mean() > 0.98


@pytest.mark.parametrize("trips", [0, "many", 2.5])
def test_the_number_of_trips_is_checked(trips):
    with pytest.raises(DMFAError, match=r"data\.trips"):
        CitySource(trips)
