"""A simulated arm, tracker and launcher behind the real protocols."""
