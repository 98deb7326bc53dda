"""Work on an existing network: a choice for each link, under limits on what the network then does."""
