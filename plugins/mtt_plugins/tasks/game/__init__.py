"""The whole game: serves and rallies, the simulated court that they share, and its umpire."""
