"""The cascade's capture board, spoken to directly on TCP 5001."""
