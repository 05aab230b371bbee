import pytest

from controller.runtime.daemon.election import Election, StatusEcho
from messaging.payloads.plant_messages import Status


def leader():
    election = Election()
    election.lead()
    return election


def claim(election):
    return Status(True, election.instance, election.started)


def test_of_two_leaders_exactly_one_yields_even_if_they_started_together():
    one, other = leader(), leader()
    other.started = one.started
    assert one.must_yield_to(claim(other), False) != other.must_yield_to(claim(one), False)


@pytest.mark.parametrize(
    ("older_by", "retained", "yields"), [(5, False, True), (5, True, False), (-5, False, False)]
)
def test_a_leader_yields_only_to_an_older_live_claim(older_by, retained, yields):
    election = leader()
    rival = Status(True, "rival", election.started - older_by)
    assert election.must_yield_to(rival, retained) == yields


def test_a_newcomer_yields_to_any_claim_of_another():
    election = Election()
    assert election.must_yield_to(Status(True, "rival", election.started + 5), retained=True)
    assert not election.must_yield_to(Status(False, "rival"), retained=True)
    assert not election.must_yield_to(claim(election), retained=True)


def test_claims_that_never_come_back_are_blamed_on_the_brokers_rules(caplog):
    echo = StatusEcho("crane")
    for second in range(30):
        assert not caplog.text or second > 28
        echo.expect(second)
        if second < 20:
            echo.hear()
    assert "opora/crane/# in its access rules" in caplog.text
