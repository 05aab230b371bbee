import pytest

from tests.helpers.first_order import FirstOrder, write_problem
from tests.helpers.fits import fitted, refusal


def test_a_long_dead_time_is_found_from_a_guess_of_none(opora):
    write_problem(FirstOrder(dead_time=90, feedback=0.03).rows())
    data = fitted(opora, "log.csv", "plant.toml")
    assert data["delay"] == pytest.approx(90, abs=1) and not data["warnings"]
    assert [data["A"][0][0], data["B"][0][0]] == pytest.approx([-0.01, 0.2], rel=0.04)


@pytest.mark.parametrize("dead_time", [155, 260])
def test_a_dead_time_beyond_the_search_is_refused(opora, dead_time):
    write_problem(FirstOrder(dead_time=dead_time, steps=600, between=(20, 90)).rows())
    assert "delays up to 147 s were tried" in refusal(opora, "log.csv", "plant.toml")
