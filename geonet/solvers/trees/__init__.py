"""Prize-collecting trees, connected subgraphs and arborescences, on one engine."""
