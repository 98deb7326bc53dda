"""What no design can beat. A bound may ignore a limit, and stays valid."""
