"""What is simulated, and what was counted, as frozen values that check themselves. No kernels, no files."""
