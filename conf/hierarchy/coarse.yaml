# The day, its quarters and its hours.
step: 1h
levels: [24, 6, 1]
