"""Fast forms of the estimators' sums. The tests compare each with its plain form."""
