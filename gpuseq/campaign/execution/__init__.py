"""Running jobs: sizing their batches, handing those to workers, and adding up what comes back."""
