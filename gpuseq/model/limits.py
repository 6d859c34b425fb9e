"""The sizes past which input is refused. docs/campaigns.md lists them."""

REGISTER_BITS = 64
BLOCKS = 100_000
MESSAGE_BITS = 1_000_000  # times FRAMES, this fits 64 bits
SECTION_INPUTS = 8
SECTION_OUTPUTS = 16
PUNCTURE_PERIOD = 64
DRIFT_CHANGES = 16  # λ: a table row is one vector
DEFAULT_DRIFT_CHANGE = 3  # of max_ins and max_del, which keeps the tables small
DRIFT = 100_000
STEPS = 10**9
FRAMES = 10**13
TABLE_BYTES = 256 * 2**20
GRID_POINTS = 100_000
SHARDS = 1_000_000
THREADS = 1024
BATCH = 2**20
CODE_LETTERS = 100_000
CLUSTER_READS = 1_000_000
LETTERS_OF_A_READ = 1000  # towards CLUSTER_READS, a longer read counts as several
EMPTY_CLUSTERS = 1_000_000  # in a row
KEY_PARTS = 16  # of a dotted key in a campaign file; the parser's time grows with their square
SEARCHES = 1000  # thresholds that one command finds
UNORDERED_READS, UNORDERED_LETTERS = 20_000_000, 4 * 10**9  # that `cluster` holds in memory
STORED_BYTES = 32 * 2**20
SUMMED_TRACES = 32
CODEWORD_SYMBOLS = 2_000_000  # of a user's code
