# Make a video of the first evaluation strokes of run=FOLDER.
name: render
strokes: 3  # a run keeps up to 8
format: webm  # or gif
view: corner  # or side, top
width: 960  # pixels
speed: 0.5  # 1 is real time
