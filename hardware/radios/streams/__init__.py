"""Front-ends for samples that another program sends over the network."""
