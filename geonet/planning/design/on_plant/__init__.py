"""A design on plant that can be calculated: trees propose, and the work on the plant is priced."""
