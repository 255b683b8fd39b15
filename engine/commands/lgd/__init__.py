"""`engine lgd`: comparing, fitting and applying models of loss given default."""
