"""Plain file handling: text as people save it, atomic replacement, locks, HDF5, TOML and code files."""
