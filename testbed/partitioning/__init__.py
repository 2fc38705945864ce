"""Finding microgrids for a user's network, scoring them, and starting a scenario from them."""
