"""Birth-order schedules from all-births schedules."""
