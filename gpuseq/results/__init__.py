"""What came of it: tallies by point and shard, the rates that they give, saving, and replaying a frame."""
