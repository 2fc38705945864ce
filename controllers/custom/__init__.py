"""Users' own controllers: the questions that they are asked, and the guard between them and the feeder."""
