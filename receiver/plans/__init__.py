"""Plans: the weights of every subarray in each slot."""
