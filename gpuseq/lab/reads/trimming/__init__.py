"""From a raw read to the letters of one strand: mates, adapters, primers and fragments."""
