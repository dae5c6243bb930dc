"""From snapshots to their covariance, its signal subspace, and whether there is a signal at all."""
