"""`engine score`: a stored model on a table or a tape."""
