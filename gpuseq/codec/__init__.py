"""Encoding, transmitting and decoding the user's own messages and reads: as arrays, and as files."""
