"""What people look at: the live pages, the reports, and the files made of a plan."""
