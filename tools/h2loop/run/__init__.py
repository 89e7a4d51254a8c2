"""Running a scenario, and reporting on it."""
