# A recorded throw alone: a touch ends the stroke, and only hitting is scored.
defaults:
  - _virtual

name: replay
