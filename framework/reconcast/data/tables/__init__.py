"""Files of any kind to sheets of cells, and cells to numbers and times."""
