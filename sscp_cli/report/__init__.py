"""Result tables as text, CSV, JSON and plots."""
