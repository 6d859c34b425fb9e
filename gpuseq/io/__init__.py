"""Files: campaigns, results, sequences and codes. All that is read is checked here, once."""
