# The hours of a day, in blocks of every width that divides it.
step: 1h
levels: 24
