"""Step records, and the run folder that they are streamed into."""
