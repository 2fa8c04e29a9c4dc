# Make a video of the first evaluation strokes of run=FOLDER.
name: render
strokes: 3  # a run keeps up to 8
format: webm  # or mp4, gif
view: corner  # or side, top, arm
width: 960  # pixels
speed: 0.5  # 1 is real time
seconds: null  # show only so much of each stroke or rally
