"""Models of default and of loss: fitting them, storing them and scoring with them."""
