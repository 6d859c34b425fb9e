"""Mathematics that needs no simulation."""
