"""`engine drift`: shift between two tables, or within one."""
