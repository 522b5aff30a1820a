"""Tables, figures, the report and saved forecasters."""
