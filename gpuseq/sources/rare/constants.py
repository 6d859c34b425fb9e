"""The bounds of the sampler, and the names of the values that it gives each frame."""

MOST_ERRORS = 0.4  # the largest Pi + Pd + Ps that the sampler takes
MOST_WEIGHT = 200  # of a frame, since at least one frame in so many is drawn from the true channel
# The weights that a frame gets: of a frame that finished wrong, and of its wrong bits; the same for one that gave up
WEIGHTS = ("wrong_frames", "wrong_bits", "lost_frames", "lost_bits")
EFFORT = "effort"  # a further value of each frame: its microseconds, as `BaseDecoder.microseconds` estimates them
PILOT_SEED = 0x70696C6F74
