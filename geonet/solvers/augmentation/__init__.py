"""The cheapest links that let a network survive the loss of any one vertex or edge."""
