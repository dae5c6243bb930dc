"""The estimators of the paper, as published."""
