"""Arguments, progress, tables and exit statuses."""
