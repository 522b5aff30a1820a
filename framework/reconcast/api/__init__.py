"""The functions that `reconcast` exports. The commands call the same code."""
