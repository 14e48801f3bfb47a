"""Node keys, planning and running, and one module for each job."""
