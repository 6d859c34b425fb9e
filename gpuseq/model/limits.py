"""The sizes past which input is refused. docs/campaigns.md lists them."""

REGISTER_BITS = 64
BLOCKS = 100_000
MESSAGE_BITS = 1_000_000  # times FRAMES, this fits 64 bits
SECTION_INPUTS = 8
SECTION_OUTPUTS = 16
PUNCTURE_PERIOD = 64
DRIFT_CHANGES = 16  # λ: a table row is one vector
DRIFT = 100_000
TRACES = {"fano": 8, "summed": 32, "viterbi": 2, "bcjr": 2}
STEPS = 10**9
FRAMES = 10**13
TABLE_BYTES = 256 * 2**20
GRID_POINTS = 100_000
SHARDS = 1_000_000
THREADS = 1024
BATCH = 2**20
