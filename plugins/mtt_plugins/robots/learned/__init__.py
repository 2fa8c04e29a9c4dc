"""`robot=learned`: an arm of any shape whose motion is learned from its logs alone."""
