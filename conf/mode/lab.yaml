# @package _global_
# Run the virtual lab until Ctrl-C. Its switches are under virtual_lab.
defaults:
  - /virtual_lab: default

mode:
  name: lab
  ports: {arm: 4700, tracker: 7660, launcher: 5555}  # on loopback; 0 picks a free one
  duration_s: null  # stop after this long
