"""ArduPilot writes whole blocks, so the log of a normal flight ends in mid-message too."""

import struct

import pytest

from plant.logs.formats import read_flight
from tests.plant.logs.test_flight_logs import FLIGHTS, dataflash, needs_logs

ARMED, DISARMED = 10, 11


def ending_after(last_event, length):
    """A flight, then events up to this length past a whole block."""
    described = struct.pack("<BB4s16s64s", 9, 12, b"EV", b"QB", b"TimeUS,Id")
    event = b"\xa3\x95\x09" + struct.pack("<QB", 5_000_000, last_event)
    content = dataflash() + b"\xa3\x95\x80" + described + event * 200
    size = (len(content) // 512 - 1) * 512 + length
    assert (len(content) - size) % len(event)
    return content[:size]


@pytest.mark.parametrize(
    ("event", "length", "is_cut"), [(DISARMED, 0, False), (ARMED, 0, True), (DISARMED, 101, True)]
)
def test_only_a_whole_block_after_disarming_is_a_normal_end(tmp_path, event, length, is_cut):
    (path := tmp_path / "a.bin").write_bytes(ending_after(event, length))
    assert read_flight(path, "dataflash").cut == is_cut


@needs_logs
def test_a_real_log_is_cut_at_a_block_in_mid_flight(tmp_path):
    (path := tmp_path / "a.bin").write_bytes(
        (FLIGHTS / "arducopter_sitl.bin").read_bytes()[: 512 * 2000]
    )
    assert read_flight(path, "dataflash").cut
