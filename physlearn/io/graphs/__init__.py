"""NetworkX graphs and their JSON."""
