"""Table declarations, SQL files, atomic storage and the rules for redoing work."""
