"""Find the ball with colour cameras: calibration, segmentation, triangulation and tracking."""
