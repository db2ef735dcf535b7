"""The simulated board, rail and scene, and what goes wrong with them."""
