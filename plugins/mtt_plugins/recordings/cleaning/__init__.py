"""From raw detections to throws in the world frame."""
