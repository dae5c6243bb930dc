"""Monte Carlo trials of the receiver's own estimators on its own simulator."""
