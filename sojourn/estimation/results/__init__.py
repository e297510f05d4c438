"""What a fit returns: its estimates, errors and saved form."""
