"""The test bed: real servers and clients, all on loopback."""
