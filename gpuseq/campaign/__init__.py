"""Running points: stop rules, scheduling, saving, and the results that tallies give."""
