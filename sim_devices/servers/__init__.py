"""The far end of each wire, served on loopback only."""
