# The arm logs that identify, validate and from_logs read.
logs: null  # an arm log, a CSV file, one of the lab's strokes, a folder of those, or a list
action_gain: 0.25  # the action.gain under which the lab's strokes were played; they hold no desired pressures
limits: null  # the arm's JSON file of pressure limits, for a table of the o80 logger
columns: null  # for a lab's own table: '{time_s:NAME,angles_deg:[NAMES],desired:[NAMES],pressures:[NAMES],pressure_range:[LOW,HIGH]}'
