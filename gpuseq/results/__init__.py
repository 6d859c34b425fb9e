"""Results files: their tallies by point and shard, the rates that follow, saving, merging and replaying."""
