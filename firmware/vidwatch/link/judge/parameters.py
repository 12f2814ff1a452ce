"""Every number by which a link is judged, and where it came from.

standard   a document fixes it
derived    it follows from a quantiser, or from a time that the manual states
fitted     chosen on the tuning programmes of `make accuracy ONLY=plant`; the damage network's are
           set by `python -m tests.benchmarks.plant_fit`, which leaves one programme out in turn

Levels are luma or chroma on the 8-bit scale.
"""

from vidwatch.events import EventType

FREEZE, LOSS, MISMATCH = EventType.FREEZE, EventType.PICTURE_LOSS, EventType.MISMATCH
CORRUPTION, BLOCKY, COLOUR = EventType.CORRUPTION, EventType.BLOCKY, EventType.COLOUR
JUDDER = EventType.JUDDER

# Deciding. A frame that is plainly in a state scores 1 for it, so a cost is a time: how long such
# frames must go on. A tie goes to the state that is listed first.
# Derived from the times within which each fault is raised; a freeze's is `max_repeats`.
ENTER_S = {
    LOSS: 0.0,
    FREEZE: 0.0,
    MISMATCH: 0.23,
    COLOUR: 0.6,
    JUDDER: 0.5,
    BLOCKY: 0.19,
    CORRUPTION: 0.1,
}
# Fitted: sound frames end a fault after so long.
LEAVE_S = {
    LOSS: 0.001,
    FREEZE: 0.001,
    MISMATCH: 0.3,
    COLOUR: 0.3,
    JUDDER: 0.5,
    BLOCKY: 0.5,
    CORRUPTION: 0.2,
}
SWITCH_S = 0.15  # derived: more than a frame's doubt, for one fault to become another
WIDE_SHARE, WIDE_S = (
    0.25,
    0.5,
)  # derived: damage to so much may be a slip, which takes so long to show
LONGEST_DOUBT_S = 5.0  # derived: no candidate reaches back further
CALIBRATED_WITHIN_S = 15.0  # derived: a link that takes longer may never be, and must yet count
BLIND_S = 0.5  # derived from the side channel's allowance: without source frames, the judge waits
HIDDEN = 0.0005  # derived: the score of a frame that cannot show a loss, which so lasts 2 s more
HIDDEN_LOSS_S = 1.0  # derived: a loss that a dark scene half hides looks like damage for so long
SENSITIVITY = {
    "low": 2.0,
    "normal": 1.0,
    "high": 0.5,
}  # times the cost of entering a doubtful state

# Freeze.
CODING_MOTION = 3.0  # fitted: levels by which a codec may change a frozen picture
PLAIN_MOTION = 6.0  # fitted: a source that moves so much more would have moved a working link
DRIFT_RATIO, DRIFT = 1.5, 0.4  # fitted: of the probes' error, as the source leaves a picture behind
SURE_STILL_S = 0.5  # derived: a sent still so long needs no word from this end; a codec settles
MOVED_FRAMES = 3  # fitted: in which the source must plainly have moved

# Picture loss.
TILE_DIFFERENCE = 6.0  # derived: three times what a tile's quantiser gives
RELEVELLED_DIFFERENCE = 40.0  # derived: the largest offset that calibration finds
MORE_BLANK = 0.15  # fitted: of the picture
INK = 12.0  # derived: half of a probe's range
INTACT_PROBE, INTACT_SHARE = 3.0, 0.4  # fitted
MOSTLY_BLANK = 0.75  # fitted: so blank a source hides the loss of a part
DARK = 0.9  # fitted: two pictures that are so blank cannot be told apart

# The wrong programme.
SCRAMBLED = 9.0  # derived: unrelated pictures give an RMS probe error of about 12
OTHER_TILES = 4.0  # derived: a tile's quantiser step
MOSTLY_WRONG = 0.45  # derived: a quarter of unrelated probes agree by chance
SOME_INTACT = 0.3  # derived: more than that quarter
CUT = 8.0  # fitted: the RMS change of pixels with which another picture comes
SMEAR_S = 2.5  # derived: a lost reference wrecks the picture until the next I-frame, and no longer

# Blocks. An ordinary encode may show a faint grid; a fault shows more, costs more or is sudden.
ORDINARY_PSNR_DB, GOOD_PSNR_DB = 28.0, 36.0  # fitted
SUDDEN = 3.0  # fitted: times the usual MSE
PLAIN_BLOCKS, POOR_BLOCKS = 2.0, 0.7  # fitted: times the limit on BLK

# Corruption.
BLENDED_S = 0.25  # fitted: the least damage between 25 and 29.97, where a blend can look like it
BLENDING_S = 10.0  # derived: a converter that has blended so lately still does; a still hides it
WRAPPING_MOTION = 20.0  # fitted: the power of change from which a blended probe may have wrapped
# Fitted, with each programme left out in turn: log odds beyond the first must add up to the second.
DOUBTFUL_ODDS, TELLING_ODDS = 3.5, 2.5
# Fitted likewise: the first, for so long after plain damage, as a lossy link goes on losing.
LOSSY_ODDS, LOSSY_S = 0.5, 10.0
# Fitted: the least odds of a frame with so many probes, so many times their noise, while the RMS
# error of the others is so low. In 2 hours of healthy chains the first never came, and one frame of
# it is telling. The second came in 3 frames, and takes two.
GROSS = (7.0, 10, 30.0, 1.2), (5.0, 3, 60.0, 1.0)
GROSS_ERROR = 8.0  # levels, which each must also have
FAINT_S = 2.0  # derived: or else last longer than a coder's group of pictures
MOSAIC = 3.0  # fitted: times the limit on BLK, which lost packets do not reach
DAMAGE_SCALE = 3.0  # fitted: the log odds that score 1

# Colour.
COMPARED_SLACK = 10.0  # derived: a tile of which more than 5 % is hidden is left out
SATURATED = 3.0  # derived: a tile's chroma is sent in steps of 2
LOST_SHARE = 0.35  # derived: of the saturation; no coder or range conversion takes half
CAST, CAST_SHARE = 8.0, 0.25  # fitted: levels, and more by that share of the saturation
SAME_COLOUR = 1.5  # derived: twice the quantiser's error

# Judder.
LEAST_PICTURES, LEAST_SHARE = (
    22.0,
    0.88,
)  # derived: film's 23.976 a second, less a window's rounding
CADENCE_S, LEAST_REPEATS = 2.5, 3  # derived: it is raised within 4 s, and one hold is not judder
JUMP_S, JUMPS, JUMPS_WITHIN_S = 0.15, 3, 10.0  # derived: more than a synchroniser's slip
REPLAY_S, REPLAYS, REPLAYS_WITHIN_S = 0.3, 2, 20.0  # derived: it is raised by the third showing
AFTER_FAULT_S = 1.0  # derived: a delay that changes so soon after a fault is part of it

# Quality.
PSNR_HYSTERESIS_DB, VQM_HYSTERESIS = 1.0, 0.9  # derived: more than each measure's scatter
BUSY_DETAIL = 300.0  # fitted: the variance within 8x8 pixels that a quarter of the footage exceeds
MOST_HIDDEN_DB = 5.0  # derived: at 22 dB any picture is poor
CODING_SHARE = 0.024  # derived: of the MSE, in the probes; noise has 1/64, and coding twice that
# Derived: less far under the default limit, a frame counts for less, so that a busy shot passes.
PLAINLY_POOR_DB, LEAST_WEIGHT = 3.0, 0.25
POOR_S, GOOD_S = 1.5, 1.0  # derived: longer than a coder takes to recover from a cut
STALE_S = 5.0  # derived: with no measurement; the longest pause while work is shed

# How long a fault must have been looked for before its absence ends an alarm. Derived.
SURE_AFTER_S = {
    LOSS: 0.0,
    FREEZE: 0.0,
    MISMATCH: 0.0,
    CORRUPTION: 0.5,
    COLOUR: 0.5,
    BLOCKY: 3.0,
    JUDDER: 4.0,
    EventType.QUALITY: 2.0,
}
