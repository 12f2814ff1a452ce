"""Every number that sound is judged by, apart from those that users set.

Each says where it comes from. *Standard:* from the document named. *Derived:* from the reason
given. *Fitted:* chosen on the programmes that `make accuracy ONLY=sound` does not hold out.
A pair of numbers is a ramp: the value that is surely healthy, then the one that is surely not.
"""

# With no reference

AUDIBLE_DB = 5.0  # derived: so far above silence, coding noise does not decide a comparison
SOUND_BACK_S = 0.3  # derived: longer than a click, shorter than a word
CLEAR_S = 1.0  # derived: of health, to end a symptom that took seconds to find
LEAK = 0.1  # derived: evidence that comes in less than a tenth of the time never adds up
OUT_OF_PHASE = 0.0, -0.5  # fitted: the correlation of a pair
OUT_OF_PHASE_S = 4.0  # fitted
LOUDNESS_S = 1.0  # derived: integrated loudness is worked out once a second
LOUDNESS_LU = 0.1  # standard: the tolerance of a meter, EBU Tech 3341
PEAK_S = 0.1  # derived: one step
PEAK_CLEAR_S = 5.0  # derived: the peaks of one loud passage are one event
TONE_PURITY = 0.98  # derived: noise 17 dB under a tone
TONE_IN_BAND = 0.001  # derived: 100 Hz still passes, and a tone that would alias does not
TONE_HZ, TONE_DB = 2.0, 0.5  # derived: a generator is steadier than this, and a musician is not
# Derived: the cuts in an ident are shorter than a second.
NAMED_AFTER_S = {"data": 0.2, "programme": 1.0, "silence": 1.0, "tone": 1.0}

# The delay

SEARCH_S = 1.2  # fitted: of levels that are compared
SEARCH_EVERY_S = 0.5  # derived: a search costs as much as three steps
SEARCH_RESTS = 10, 2.0  # derived: after so many in vain, the sound is another; seconds then
SEARCH_FLOOR_DB = -90.0  # derived: the last bit of 16
SEARCH_CHANGE_DB = 6.0  # fitted: a larger change of level counts as this, so no edge decides alone
CANDIDATES = 6  # fitted
FOUND_MATCH = 0.3  # fitted: over the whole search; other sound reaches 0.2
SURE_MATCH = 0.7  # fitted: held notes reach 0.6 at a wrong delay, so less is searched for again
RECHECK_S = 2.0  # derived: that often, as a link with a phase rotator never matches better
RIVAL = 0.9  # derived: a delay that fits so nearly as well as the best cannot be ruled out
RIVAL_WITHIN_S = 1.0  # derived: sound that repeats sooner than this does not tell a delay
DRIFT = 200e-6  # derived: two clocks, each 100 ppm out
GAP_SLACK_S = 0.03  # derived: how far timestamps may misplace sound after this box lost some
RESETTLES_S = 3.0  # derived: after such a loss, to fill a search and repeat it
LOST_AFTER_STEPS = 3  # fitted: that sound and do not match

# With a reference. A match is 1 for the same sound, and about 0.2 for any other.

MATCHED = 0.5  # fitted: other sound passes it in 1 step of 200, and a phase rotator in 19 of 20
UNMATCHED = 0.35  # fitted: other sound is under it in 19 steps of 20, and a rotator in 1 of 100
MISMATCH = MATCHED, 0.3  # fitted
MISMATCH_S = 2.5  # derived: twice what it takes to find a new delay
IN_BAND_DB = -30.0  # fitted: the least share of the sound that the band must have
INTRUDER_DB = -40.0  # derived: a processor may raise the noise of a pause by 20 dB
HOLE_DB = 15.0  # fitted: under what is due; at 10 a compressor makes holes
QUIETEST_MS = 4  # derived: of a block, that are left when the filters have rung down after a cut
DEEP_DB = 26.0  # fitted: behind a processor they must be so far under; a compressor reaches 22
CUT_DB = 4.0, 30.0  # fitted: or a block is this far out, and they so far under; health reaches 20
EDGE_DB = 4.0  # derived: a block so far under the next may owe all its level to 4 ms of that
DUE_DB = -70.0  # fitted: after the link's gain; codecs drop what is quieter
NOISY_SILENCE_DB = 10.0, 25.0  # derived: so far over the limit of silence, if so far under its due
MUTE_DB = -85.0  # derived: a decoder's mute is digital silence, and a pause is not
DEAD_GAIN_DB = -50.0  # derived: what is left under this is crosstalk
SILENCE_S = 0.5  # a shorter hole is a dropout
EDGES_S = 0.02  # derived: the blocks at the two ends of a hole are only partly in it
SILENCE_SHARE = 0.5  # derived: of that time, in which sound must have been due
UNLOCKED_SILENCE_S = 2.0  # derived: more, while a search may yet find very quiet sound
DROPOUT_SLACK_S = 0.3  # derived: for the sound to match again after a hole
MATCHES_AFTER = 2  # derived: steps, as other sound may match in one
DROPOUTS_JOIN_S = 0.3  # derived: holes that close are heard as one
DROPOUTS_TO_ALARM, DROPOUTS_WITHIN_S = 3, 60.0
WIDE = 0.92  # fitted: the likeness of the two sides, above which stereo cannot be told from mono
SWAP = 0.3, -0.3  # derived: 1 is straight and -1 crossed
MONO = 0.35, 0.1  # fitted: the share of the sent width that arrives
POLARITY = 0.5, -0.5  # derived: the cosine of the phase between the sides
SAME_LIKENESS = 0.05  # derived: the product of two that have one sign, beyond chance
CHANNELS_S = 1.5  # fitted
GAIN_DB = 0.5  # derived: the step of the levels on the wire
GAIN_S = 2.0  # fitted
GAIN_STEPS = 5  # derived: whose median is the usual gain
JUMP_DB = 3.0  # fitted: in one step
WANDER_DB = 3.0  # fitted: codecs move the gain by up to 2, so more is a processor
WANDER_OVER_DB = -55.0  # fitted: under this, a codec's noise and what it drops move the gain
WANDER_S = 60.0  # derived: longer than a processor rests
NEW_LINK_S = 30.0  # fitted: after a cold start, processors rested for up to 12 s
PROCESSED_DB = -33.0, -13.0  # standard: R128's target, give or take 10 dB
LIP_SYNC_MS = 1.0  # derived: half its accuracy
LIP_SYNC_S = 3.0  # derived: longer than either delay takes to be found again
LIP_SYNC_MEDIAN_S = 6.0  # measured: a move of a de-jitter buffer disturbs up to 2.5 s of readings
LIP_SYNC_STEP_MS = 15.0  # measured: and by up to 12 ms; a field or a coded frame is more
PICTURE_DELAY_S = 1.0  # derived: over which the jitter of capture times is averaged
CLOCK_JUMP_S = 0.05  # derived: in that time; two de-jitter buffers move apart by 0.03 at most
SUSPECT = 0.2  # fitted: the share of a symptom's evidence at which it explains others
ORIGIN_LASTS_S = 5.0  # derived: longer than a hiccup of the side channel
ONE_HOLE_S = 0.05  # derived: the channels' holes end within this of each other
