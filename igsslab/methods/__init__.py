"""The jobs that users ask for. Each joins a model to an optimizer through the runner."""
