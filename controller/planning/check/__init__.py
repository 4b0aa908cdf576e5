"""A second opinion on every plan, by plain arithmetic on its schedule. It shares no code with the model."""
