"""What the user asks for: config objects, their JSON form, and their meeting with a table."""
