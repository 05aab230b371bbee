import itertools

from hypothesis import given
from hypothesis import strategies as st

from messaging.mqtt.framing import Framer, joined, publish_packet, published
from messaging.payloads.encoding import MOST_PAYLOAD_BYTES


def test_a_publish_packet_as_the_standard_lays_it_out():
    wire = b"\x31\xcd\x01\x00\x03a/b" + b"x" * 200 + b"\xd0\x00"
    publish, ping = Framer().split(wire)
    assert published(*publish) == ("a/b", b"x" * 200, True, 0) and published(*ping) is None
    assert published(0x3A, b"\x00\x01a\x01\x02x") == ("a", b"x", False, 258)
    assert publish_packet("a/b", b"x" * 200, retain=True) == wire[:-2]
    assert joined(*publish) + joined(*ping) == wire


@given(
    st.lists(st.sampled_from([0, 1, 127, 128, 16_383, 16_384, 70_000, 400_000]), max_size=6),
    st.lists(st.integers(0, 20) | st.integers(0, 500_000), max_size=20),
)
def test_packets_survive_any_cuts_and_huge_ones_are_not_kept(lengths, cuts):
    bodies = [bytes([k]) * length for k, length in enumerate(lengths)]
    wire, framer = b"".join(joined(0x30, body) for body in bodies), Framer()
    pieces = [wire[a:b] for a, b in itertools.pairwise([0, *sorted(cuts), None])]
    found = [body for piece in pieces for _, body in framer.split(piece)]
    for sent, received in zip(bodies, found, strict=True):
        cut_short = MOST_PAYLOAD_BYTES < len(received) < 150_000 and sent.startswith(received)
        assert received == sent if len(sent) < 100_000 else cut_short
