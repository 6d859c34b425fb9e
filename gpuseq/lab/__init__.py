"""The lab: the work on a sequencer's files, from raw reads to clusters, strands, fitted channels and stored files."""
