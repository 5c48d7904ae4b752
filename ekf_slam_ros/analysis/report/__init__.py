"""What people look at: the report's page and the pictures."""
