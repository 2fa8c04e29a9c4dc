"""What the report's player, the video and the live view all show: table, arms and ball."""
