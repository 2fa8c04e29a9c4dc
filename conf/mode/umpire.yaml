# Find the events of recorded points, apply the laws to them, and write events.csv.
name: umpire
path: null  # a file or folder of tracks, in metres in the world frame; a pause of 0.5 s separates two points
