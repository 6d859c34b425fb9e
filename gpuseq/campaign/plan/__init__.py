"""`plan`: what a campaign will cost, and how many more frames a point will need."""
