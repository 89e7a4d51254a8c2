"""Says whether a tuning is stable, and proposes one that is."""
