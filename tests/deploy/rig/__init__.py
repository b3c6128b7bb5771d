"""A one-node cluster with real pods, and Flux."""
