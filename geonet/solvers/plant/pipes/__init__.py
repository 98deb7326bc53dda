"""Work on pipes, radial or meshed: our own hydraulics propose, and a simulator has the last word."""
