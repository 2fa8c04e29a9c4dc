# Return the ball close behind the net.
name: drop_shot
depth_m: 0.5  # a return that lands within this distance of the net counts as short
