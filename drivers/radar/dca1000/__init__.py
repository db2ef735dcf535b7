"""A single-chip board running the SDK's demo firmware, with a DCA1000 card."""
