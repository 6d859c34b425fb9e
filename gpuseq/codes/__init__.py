"""The kinds of code, and the notations in which they are written."""
