"""Stream reconfiguration, partial reliability and interleaving against usrsctp and Linux."""

import pytest

from lab import Route
from peers import LIFETIME, RETRANSMITS, exchange, finish, transfer
from support import wait_until
from wire import DATA, FORWARD_TSN, I_DATA, I_FORWARD_TSN, SACK


@pytest.fixture(params=[Route("usrsctp", "udp"), Route("linux")], ids=str)
def route(request):
    return request.param


@pytest.fixture(params=[[], ["interleave"]], ids=["data", "i_data"])
def framing(request):
    return request.param


def next_numbers(sender, receiver, streams):
    """Sends one message on each stream, and returns the sequence numbers that they had."""
    return [receiver.sequences[m.ppid] for m in transfer(sender, receiver, [10], streams)]


def used_pair(case, route, plait_first, *setup):
    """Each of the streams 1 to 3 has carried three messages each way."""
    client, server = case.pair(route, plait_first, "allow", *setup)
    exchange(client, server, streams=(1, 2, 3))
    return client, server


def test_outgoing_reset(case, route, plait_first):
    asker, other = used_pair(case, route, plait_first)
    queued = [asker.message(1, 20000) for _ in range(3)]
    asker.send(queued)
    asker.do("reset 1 0 1 3")
    other.receive(queued)
    asker.expect("reset out done")
    other.expect("reset in done")
    assert next_numbers(asker, other, (1, 2, 3)) == [0, 3, 0]
    assert next_numbers(other, asker, (1, 2, 3)) == [3, 3, 3]
    finish(asker, other)


def test_incoming_reset(case, route, plait_first):
    asker, other = used_pair(case, route, plait_first)
    asker.do("reset 0 1 2")
    asker.expect("reset in done 2")
    other.expect("reset out done 2")
    assert next_numbers(other, asker, (1, 2, 3)) == [3, 0, 3]
    assert next_numbers(asker, other, (1, 2, 3)) == [3, 3, 3]
    finish(asker, other)


def test_all_streams_are_reset_both_ways_twice(case, route, plait_first):
    asker, other = used_pair(case, route, plait_first)
    for _ in range(2):
        asker.do("reset 1 1")
        for peer in (asker, other):
            peer.expect("reset in done")
            peer.expect("reset out done")
        assert next_numbers(asker, other, (1, 2, 3)) == [0, 0, 0]
        assert next_numbers(other, asker, (1, 2, 3)) == [0, 0, 0]
    finish(asker, other)


def test_reset_with_interleaving(case, route, plait_first):
    asker, other = used_pair(case, route, plait_first, "interleave")
    asker.do("reset 1 0 2")
    asker.expect("reset out done 2")
    transfer(asker, other, streams=(1, 2))
    numbers = [int.from_bytes(chunk[12:16], "big") for chunk in case.wire.chunks(I_DATA, asker)
               if chunk[8:10] == b"\0\2"]
    assert numbers[-1] == 2, "the third message after the reset"
    finish(asker, other)


def test_tsn_reset(case, route, plait_first):
    asker, other = used_pair(case, route, plait_first)
    asker.do("reset-tsn")
    asker.expect("tsn-reset done")
    other.expect("tsn-reset done")
    assert next_numbers(asker, other, (1, 2, 3)) == [0, 0, 0]
    assert next_numbers(other, asker, (1, 2, 3)) == [0, 0, 0]
    exchange(asker, other)
    # After a reset that it asked for, usrsctp may fail to begin a shutdown, with any peer.
    finish(other, asker)


@pytest.mark.parametrize("more_out, more_in", [(3, 0), (0, 5), (3, 5)])
def test_add_streams(case, route, plait_first, more_out, more_in):
    asker, other = case.pair(route, plait_first, "allow")
    asker.do(f"add-streams {more_out} {more_in}")
    asker.expect("streams done")
    for sender, receiver, count in ((asker, other, 8 + more_out), (other, asker, 8 + more_in)):
        if sender is other and more_in:
            other.expect("streams done")
        wait_until(lambda: sender.status().streams_out == receiver.status().streams_in == count,
                   f"{count} streams")
        transfer(sender, receiver, streams=[count - 1])
    finish(asker, other)


def test_a_reset_that_is_not_allowed_is_denied(case, route, plait_first):
    ends = ["subject", route.stack] if plait_first else [route.stack, "subject"]
    asker, other = case.open(ends[0], route, "allow"), case.open(ends[1], route)
    case.connect(asker, other)
    transfer(asker, other, streams=[1])
    asker.do("reset 1 0 1")
    asker.expect("reset out refused 1")
    assert next_numbers(asker, other, [1]) == [3]
    finish(asker, other)


def acknowledged(case, sender, receiver):
    """Whether the cumulative TSN has reached the last message of 1,300 bytes."""
    data = case.wire.chunks(DATA, sender) + case.wire.chunks(I_DATA, sender)
    tsn = [chunk[4:8] for chunk in data if len(chunk) > 1300][-1]
    return any(sack[4:8] == tsn for sack in case.wire.chunks(SACK, receiver))


@pytest.mark.parametrize("policy, limit", [(RETRANSMITS, 0), (LIFETIME, 50)],
                         ids=["retransmits", "lifetime"])
def test_partial_reliability_under_loss(case, route, framing, plait_first, policy, limit):
    sender, receiver = case.pair(route, plait_first, *framing)
    for unordered in (False, True):
        # Each packet of this size is lost, so the message cannot get through.
        case.drop("meta length 1000-1200")
        sender.send([sender.message(1, 1000, unordered=unordered, policy=policy, limit=limit)])
        wait_until(case.lab.router.dropped, "the loss")
        transfer(sender, receiver, sizes=[1300], streams=[1])
        wait_until(lambda: acknowledged(case, sender, receiver), "the peer to skip it")
        case.heal()
    assert case.wire.chunks(I_FORWARD_TSN if framing else FORWARD_TSN, sender)
    finish(sender, receiver)


def test_half_a_message_is_skipped(case, route, framing, plait_first):
    sender, receiver = case.pair(route, plait_first, *framing)
    case.lose(7, sender)
    unreliable = [sender.message(1, 4000, policy=RETRANSMITS) for _ in range(12)]
    last = sender.message(1, 10)
    sender.send([*unreliable, last])
    arrived = receiver.collect([last])
    case.heal()
    assert arrived == [m.report() for m in [*unreliable, last] if m.ppid in receiver.sequences]
    assert len(arrived) <= len(unreliable), "nothing was lost"
    exchange(sender, receiver, streams=[1])
    finish(sender, receiver)


def test_small_messages_overtake_a_large_one(case, route, plait_first):
    sender, receiver = case.pair(route, plait_first, "interleave")
    messages = [sender.message(0, 400000), sender.message(1, 3000, unordered=True),
                *(sender.message(stream, 3000) for stream in (2, 3))]
    # Held up, so that the large message cannot be gone before the others are queued.
    case.lose(1, receiver)
    sender.send(messages)
    case.heal()
    receiver.receive(messages)
    assert receiver.received[-1] == messages[0].report()
    transfer(receiver, sender)
    assert case.wire.chunks(I_DATA, sender) and case.wire.chunks(I_DATA, receiver)
    assert not case.wire.chunks(DATA, sender) and not case.wire.chunks(DATA, receiver)
    finish(sender, receiver)
