"""Charts and the parts of a page. A page is one file that works offline and prints well."""
