"""`report.html`: a study's evidence on one offline page."""
