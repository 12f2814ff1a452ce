"""Links that convert and brand the picture: silent when healthy, and right when broken."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from tests.support import conversions, pictures
from tests.support.conversions import branded, deinterlaced, during, interlaced, retimed
from tests.support.faults import Freeze, Injection, Loss
from tests.support.links import SMALL, LiveLink, clip, compared, monitor
from vidwatch.config.detectors import Area, DetectorSettings
from vidwatch.config.monitoring import LinkSettings
from vidwatch.frame import Scan

FIELDS, FAST = replace(SMALL, scan=Scan.TOP_FIRST), replace(SMALL, rate=Fraction(50))


def each(change):
    return lambda frames: list(map(change, frames))


def grey(frame):
    return replace(frame, cb=np.full_like(frame.cb, 128), cr=np.full_like(frame.cr, 128))


def spans(result):
    return [(str(e.type), str(e.origin), e.first_frame, e.last_frame) for e in result.events]


@pytest.mark.parametrize(
    ("format", "convert", "words", "has_psnr"),
    [
        (FIELDS, deinterlaced, "deinterlaced", False),
        (FIELDS, lambda frames: deinterlaced(frames, (0, 1)), "i50 to 320x192p50", False),
        (FAST, interlaced, "p50 to 320x192i50", False),
        (FAST, lambda frames: retimed(frames, Fraction(25)), "p50 to 320x192p25", True),
        (SMALL, lambda frames: retimed(frames, Fraction(30000, 1001)), "p29.97", True),
        (SMALL, each(conversions.in_bt601), "BT.709 to BT.601", True),
        (SMALL, each(conversions.letterboxed), "letterbox", True),
    ],
    ids=["25i-25p", "25i-50p", "50p-25i", "50p-25p", "25-29.97", "matrix", "letterbox"],
)
def test_a_conversion_is_named_and_its_faults_keep_their_origin(format, convert, words, has_psnr):
    source = clip(round(10 * format.fps), format)
    healthy = convert(source)
    fps = healthy[0].format.fps
    freeze, loss, colour = ((round(s * fps), round((s + 0.9) * fps)) for s in (5.5, 7, 8.5))
    received = Injection(during(healthy, *colour, grey), [Freeze(*freeze), Loss(*loss)])
    result = compared(source, received)
    assert words in result.conversion
    assert spans(result) == [
        (kind, "link", pytest.approx(first, abs=1), pytest.approx(last, abs=1))
        for kind, (first, last) in (("freeze", freeze), ("picture_loss", loss), ("colour", colour))
    ]
    assert result.vqm is not None
    assert (result.psnr_db is not None) == has_psnr != ("PSNR is not measured" in result.note)


def test_a_deinterlacer_that_takes_the_fields_in_the_wrong_order_is_judder():
    source = clip(200, FIELDS)
    right, wrong = (deinterlaced(source, order) for order in ((0, 1), (1, 0)))
    (event,) = compared(source, [*right[:200], *wrong[200:320], *right[320:]]).events
    assert (event.type, event.detail) == ("judder", "the fields are in the wrong order")
    assert (event.first_frame, event.last_frame) == pytest.approx((200, 319), abs=3)


def test_a_change_of_aspect_on_air_raises_nothing():
    link = LiveLink().run(clip(250), during(clip(250), 120, 249, conversions.letterboxed))
    assert (link.status.conversion, link.status.locked, link.raised()) == ("letterbox", True, {})


def test_a_change_of_aspect_is_followed_on_a_picture_that_is_mostly_dark():
    def dark(frame):
        luma = np.full_like(frame.luma, 24)
        luma[20:52, 40:88] = frame.luma[20:52, 40:88] // 3 + 24
        return replace(frame, luma=luma)

    source = during(clip(250), 110, 249, dark)
    link = LiveLink().run(source, during(source, 160, 249, conversions.letterboxed))
    assert (link.status.conversion, link.raised()) == ("letterbox", {})


@pytest.mark.parametrize("opacity", [1, 0.4])
def test_a_logo_that_leaves_for_a_break_raises_nothing_and_is_named(opacity):
    received = [branded(frame, opacity) for frame in clip(400)]
    received[200:280] = clip(400)[200:280]
    link = LiveLink().run(clip(400), received)
    ((logo),) = link.status.logos
    assert link.raised() == {}
    assert logo["left"] <= 0.82 and logo["right"] >= 0.93 and logo["bottom"] < 0.35
    assert link.status.psnr_db > 50


def test_a_logo_is_no_loss_though_a_mask_makes_the_ends_differ_on_what_is_blank():
    link = LiveLink(receiver=monitor("rx", detect=DetectorSettings(masks=(Area(top=0.88),))))
    assert link.run(clip(130), [branded(frame, 1) for frame in clip(130)]).raised() == {}


@pytest.mark.parametrize("frames", [2, 12, 40])
def test_damage_where_a_logo_might_be_is_raised_once_it_heals(frames):
    result = compared(clip(250), during(clip(250), 130, 129 + frames, branded))
    assert spans(result) == [("corruption", "link", 130, 129 + frames)]


def test_a_logo_that_comes_in_the_middle_of_a_scene_raises_nothing():
    link = LiveLink().run(clip(300), during(clip(300), 130, 299, branded))
    assert (link.raised(), len(link.status.logos)) == ({}, 1)


@pytest.mark.parametrize("offset", [-100, 100], ids=["below black", "above white"])
def test_a_legaliser_raises_nothing_and_hides_no_fault(offset):
    def within(least, most, offset=0):
        return lambda f: replace(
            f, luma=np.clip(f.luma + np.int16(offset), least, most).astype("u1")
        )

    source = during(clip(300), 100, 299, within(1, 254, offset))
    received = Injection(each(within(16, 235))(source), [Freeze(200, 220), Loss(250, 270)])
    link = LiveLink().run(source, received)
    assert link.raised() == {
        ("freeze", "link"): pytest.approx(210, abs=5),
        ("picture_loss", "link"): pytest.approx(255, abs=5),
    }
    assert "legal range" in link.reports[190].links["main"].note


def test_damage_that_lasts_is_never_learnt_as_normal():
    def spoilt(frame):
        luma = frame.luma.copy()
        luma[80:112] = np.roll(luma[80:112], 24, axis=1)
        return replace(frame, luma=luma)

    result = compared(clip(400), during(clip(400), 150, 399, spoilt))
    assert spans(result) == [("corruption", "link", 150, 399)]


def test_a_patch_of_noise_is_one_event_from_its_first_frame_to_its_last():
    def spoilt(frame):
        luma = frame.luma.copy()
        luma[80:128, 128:192] = np.random.default_rng(frame.number).integers(16, 235, (48, 64))
        return replace(frame, luma=luma)

    result = compared(clip(300), during(clip(300), 130, 259, spoilt))
    assert spans(result) == [("corruption", "link", 130, 259)]


def test_a_mask_at_the_receiver_alone_holds_for_every_measure():
    def with_clock(frame):
        luma = frame.luma.copy()
        luma[80:128, 112:208] = np.random.default_rng(frame.number).integers(16, 235, (48, 96))
        return replace(frame, luma=luma)

    masks = (Area(left=0.35, top=0.41, right=0.65, bottom=0.67),)
    link = LiveLink(receiver=monitor("rx", detect=DetectorSettings(masks=masks)))
    link.run(clip(250), map(with_clock, clip(250)))
    assert (link.raised(), link.status.psnr_db) == ({}, 100)
    assert link.status.vqm < 0.02


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame: replace(frame, cb=frame.cr, cr=frame.cb), "exchanged"),
        (lambda frame: replace(frame, cr=np.minimum(frame.cr, 210) + 30), "a cast"),
    ],
)
def test_wrong_colour_says_what_is_wrong(change, words):
    (event,) = compared(clip(250)[:150], during(clip(250)[:150], 100, 139, change)).events
    assert (event.type, event.first_frame, event.last_frame) == ("colour", 100, 139)
    assert words in event.detail


def test_a_monochrome_programme_is_no_colour_fault():
    source = during(clip(250)[:150], 60, 149, grey)
    assert compared(source, source).events == []


def test_fields_in_the_wrong_order_are_judder():
    def exchanged(frame):
        return replace(frame, format=replace(FIELDS, scan=Scan.BOTTOM_FIRST))

    result = compared(clip(250, FIELDS), map(exchanged, clip(250, FIELDS)))
    assert {(e.type, e.origin) for e in result.events} == {("judder", "link")}


@pytest.mark.parametrize(("sensitivity", "types"), [("high", ["mismatch"]), ("low", [])])
def test_sensitivity_sets_how_long_a_doubtful_fault_must_last(sensitivity, types):
    received = during(clip(250)[:150], 120, 124, pictures.bars)
    result = compared(clip(250)[:150], received, link=LinkSettings(sensitivity=sensitivity))
    assert [event.type for event in result.events if event.type == "mismatch"] == types


def test_in_an_opt_out_the_picture_is_watched_alone_and_the_link_is_judged_at_once_after():
    link = LiveLink().run(clip(400)[:120], clip(400))
    link.receiver.receivers["main"].opt_out(True)
    link.run(clip(400)[120:320], Injection(clip(250, seed=5), [Loss(100, 140)]))
    assert list(link.raised()) == [("picture_loss", "unknown")]
    assert link.status.errored_frames == 0
    link.receiver.receivers["main"].opt_out(False)
    link.run(clip(400)[320:], Injection(clip(400)[320:], [Freeze(10, 60)]))
    assert link.raised()["freeze", "link"] < 320 + 25


def test_packets_that_the_senders_own_tap_lost_are_not_the_links_fault():
    def tapped(frame):
        luma = frame.luma.copy()
        luma[80:128] = luma[80:128, ::-1]
        return replace(frame, luma=luma, damaged=True)

    frames = clip(250)
    assert LiveLink().run(during(frames, 170, 195, tapped), frames).raised() == {}
    unflagged = during(frames, 170, 195, lambda frame: replace(tapped(frame), damaged=False))
    assert list(LiveLink().run(unflagged, frames).raised()) == [("corruption", "link")]


@pytest.mark.parametrize(
    ("sent", "received", "words"),
    [(250, 175, "the received video ends 3.0 s early"), (175, 250, "the source ends 3.0 s early")],
)
def test_the_part_of_a_file_that_has_no_partner_is_named(sent, received, words):
    assert words in compared(clip(250)[:sent], clip(250)[:received]).note
