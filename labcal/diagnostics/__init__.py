"""The checks behind a verdict. Every limit is in `limits`."""
