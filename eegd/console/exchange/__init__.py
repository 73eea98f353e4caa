"""Exchange with the hospital's system: births come in, and results go back."""
