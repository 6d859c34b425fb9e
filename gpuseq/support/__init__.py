"""What every part may use, and that knows nothing of codes: compiling, caching, notes, this machine, typed values."""
