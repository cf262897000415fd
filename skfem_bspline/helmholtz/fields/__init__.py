"""What a solve returns: the field at any point, its powers and its pictures."""
