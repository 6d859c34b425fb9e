"""Running campaigns: `jobs` says what to simulate, `execution` does it, and `plan` and `questions` build on both."""
