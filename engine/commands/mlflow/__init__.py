"""`engine export --format mlflow`."""
