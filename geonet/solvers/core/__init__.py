"""What every solver shares: graphs, limits, results, shortest paths and search drivers."""
