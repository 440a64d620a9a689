"""What planners ask of the prices: expansion, a reliability standard, accreditation, and why."""
