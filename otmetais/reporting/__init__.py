"""What a user sees: graphs, plots of a kriging, text and the progress bar."""
