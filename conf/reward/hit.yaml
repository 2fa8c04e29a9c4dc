# Minus the least distance between ball and racket; 0 for a touch.
name: hit
