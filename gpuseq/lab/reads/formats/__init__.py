"""Reading records from the files that labs have."""
