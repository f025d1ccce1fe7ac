"""Running a notebook into a report."""
