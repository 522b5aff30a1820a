"""The built-in plugins. They enter through the same entry-point group as any other."""
