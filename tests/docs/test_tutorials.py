"""Followed from the page alone, each tutorial ends in the result that it promises."""

import re

from tests.docs.pages import DOCS
from tests.docs.reader import Reader


def test_the_cart_stays_within_three_centimetres_of_its_target(network, tmp_path):
    with Reader(tmp_path, network) as reader:
        printed = reader.follow(DOCS / "tutorial-controller.md")
    assert float(re.search(r"worst miss from then on: (\S+) m", printed)[1]) < 0.03


def test_the_oven_does_what_its_page_prints(tmp_path):
    with Reader(tmp_path) as reader:
        printed = reader.follow(DOCS / "tutorial-tracking.md")
    assert "Tracking error" in printed


def test_the_fleet_does_four_tasks_of_which_one_comes_in_flight(network, tmp_path):
    with Reader(tmp_path, network) as reader:
        printed = reader.follow(DOCS / "tutorial-fleet.md")
    assert "4 of 4 done in their windows; 1 came in flight" in printed


def test_the_robot_does_what_its_page_prints(tmp_path):
    page = DOCS / "tutorial-nonlinear.md"
    with Reader(tmp_path) as reader:
        reader.follow(page)  # which compares each printed line with its comment
    assert page.read_text().count("# [4. 2.] 0.5") == 2
