"""`reconcast compare`: many runs in one table and on one page."""
