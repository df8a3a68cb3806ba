"""Reading tables as people save them: delimited text, GSLIB and Excel."""
