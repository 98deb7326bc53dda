"""The cheapest work that brings an existing network within its limits."""
