"""How long to test, and how long to keep the team, after Rinsaka and Dohi."""
