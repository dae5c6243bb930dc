"""Our recording format: SigMF with a journal of the slots."""
