"""Files to one clean, regular table, and that table to level series."""
