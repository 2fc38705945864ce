"""What an operator decides. Observations come in and commands go out; there is no mosaik and no I/O here."""
