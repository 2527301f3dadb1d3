"""The soak: retrying clients write through several gateways while processes and links fail."""
