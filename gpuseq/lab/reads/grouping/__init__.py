"""Finding the reads of each strand: by their labels, or by their letters."""
