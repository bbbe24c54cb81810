"""What every other package builds on: errors, statuses, arrays, tables, settings and wording."""
