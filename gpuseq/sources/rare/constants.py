"""The bounds and counters of the sampler. They stand apart because `--help` loads them, and must not load numba."""

MOST_ERRORS = 0.4  # The sampler takes channels whose Pi + Pd + Ps is at most this.
MOST_WEIGHT = 200  # No importance weight is higher, since at least one frame in so many comes from the true channel.
PILOT_SEED = 0x70696C6F74  # Pilot runs have this seed, so that their frames are not among those that are counted.
# These name the counters that the sampler adds to a tally. The WEIGHTS are the importance weights of the frames that
# finished with errors and of their wrong bits, and the same for the frames that were given up. EFFORT is the time of
# the frames, as `BaseDecoder.microseconds` estimates it. The counters of the plain frames start with PLAIN.
WEIGHTS = ("wrong_frames", "wrong_bits", "lost_frames", "lost_bits")
EFFORT, PLAIN = "effort", "plain_"
# For a bound, each frame gets these two values instead. TRUE_SHARE of those frames are plain ones.
FRAME_WEIGHT, IS_PLAIN, TRUE_SHARE = "importance_weight", "plain_frames", 1 / 8
