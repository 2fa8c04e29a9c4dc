# The constant law: drag and lift factors that suit slow balls with little spin, and a net that stops every ball.
defaults:
  - default

drag: 0.129
magnus: 0.00807
