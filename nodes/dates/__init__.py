"""Days, calendars, day counts, schedules and index conventions, for whole tables at once."""
