import pytest

from vidwatch.box.envelope import MessageKind
from vidwatch.box.peer import Peer


def cause_after(peer, start_s, troubles):
    now_s = start_s
    for trouble, seconds in troubles:
        for _ in range(seconds):
            peer.expire(now_s := now_s + 1)
            peer.explain(trouble, now_s)
            peer.speak(now_s)
    assert peer.status(0, now_s).note == trouble
    return peer.fault(True, now_s).detail


@pytest.mark.parametrize(
    ("troubles", "cause"),
    [
        ([("no answer", 1), ("cannot connect", 27), ("sends nothing", 1)], "cannot connect"),
        ([("cannot connect", 60), ("wrong key", 12)], "cannot connect; later: wrong key"),
    ],
)
def test_a_lost_peers_cause_is_the_lasting_one_of_this_outage(troubles, cause):
    peer = Peer("tx", [], 0)
    cause_after(peer, 0, [("an earlier outage", 100)])
    peer.hear(MessageKind.HEARTBEAT, 100)
    assert cause_after(peer, 100, troubles) == cause
