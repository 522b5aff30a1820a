# The 96 quarter-hours of a day, with the blocks that markets trade.
step: 15min
levels: [96, 48, 16, 4, 2, 1]
