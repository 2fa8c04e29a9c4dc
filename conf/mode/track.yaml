# Find the ball with colour cameras, and serve or record its positions. See docs/guides/vision.md.
name: track
cameras: []  # two or more device numbers, or as many video files
calibration: null  # file with the table's corners in each camera; null writes pictures and a file to fill in
output: both  # stream (tennicam, world frame), recording (for ball_source.path) or both
host: 127.0.0.1  # the address that the stream is served on
port: 7660
fps: null  # frames per second to ask of the cameras, or the videos' true rate; null takes what they state
size: null  # [width, height] to ask of the cameras for the calibration pictures; null takes their own
pixel_format: MJPG  # the four letters to ask of the cameras; most USB cameras are fast only with MJPG; null takes their own
starts_s: null  # when each video's first frame was taken, on a common clock; null: all at the same moment
seconds: null  # stop after this much footage; null goes on until the videos end or Ctrl-C
detection:
  colour: [255, 130, 20]  # the ball's red, green and blue, as the cameras show it
  colour_tolerance_deg: 15.0  # angle in RGB space by which a spot may differ from it
  contrast: 7.0  # least change towards that colour, in 8-bit levels; noise raises it by itself
  agreement_px: null  # a camera whose spot is further from the common point is left out; null follows the calibration's error
