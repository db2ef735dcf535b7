"""From observations to the board's response. Nothing here knows of a rail or a range bin."""
