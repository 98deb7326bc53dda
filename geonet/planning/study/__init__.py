"""The existing network as it is: its limits, its spare capacity and its failures."""
