"""From forms to element matrices and loads."""
