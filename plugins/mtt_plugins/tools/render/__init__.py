"""`mode=render`: videos of a run, and pictures for Gymnasium."""
