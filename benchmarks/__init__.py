"""Speed, memory and quality, beside a peer in the same run. See docs/benchmarks.md."""
