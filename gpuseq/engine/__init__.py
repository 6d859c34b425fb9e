"""The unit of work: frames go from their source through a decoder to their records."""
