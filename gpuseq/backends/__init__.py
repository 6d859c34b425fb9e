"""Where frames are simulated. Every back end gives the same counts."""
