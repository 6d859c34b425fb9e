"""What a campaign is to do: its points, their stop rules, and this job's shard."""
