from tests.helpers.replays import replayed
from tests.helpers.windy_flights import TOUR, WindyFlight, save_csv

LIKE_THE_EXAMPLE = {
    "gain": (1, 1, 1),
    "dead_time": 0.05,
    "lag": 0.05,
    "seconds": 30,
    "goals": TOUR[:3],
}


def test_replay_names_a_drag_that_is_not_there(opora, quadrotor):
    WindyFlight(drag=(0, 0.5, 0.6), **LIKE_THE_EXAMPLE).record("log.mcap", quadrotor)
    result = opora("replay", "log.mcap")
    (alert,) = (line for line in result.out.splitlines() if "WRONG MODEL" in line)
    assert result.code == 0 and "north drag is about 0.0" in alert and "not 0.5" in alert
    assert "east" not in alert and "down" not in alert


def test_gusts_do_not_make_a_right_model_wrong(opora):
    save_csv("log.csv", WindyFlight(drag=(0.5, 0.5, 0.6), gust=0.6, **LIKE_THE_EXAMPLE).fly())
    check = replayed(opora, "log.csv", "--config", "quadrotor")["model_check"]
    assert check["error"][0] > 0.5 and (check["wrong"], check["faults"]) == (False, [])
