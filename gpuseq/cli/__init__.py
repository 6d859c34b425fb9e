"""The commands. Each parses, calls the library and prints; each imports what it needs itself, so --help is quick."""
