"""Files and dataframes as batches of columns, and back. Nothing here knows of a database."""
