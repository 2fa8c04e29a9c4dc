# A rubber that drags the ball along its face.
name: grippy
restitution: 0.8
grip: 0.5  # 0: no friction; 1: the ball leaves rolling
