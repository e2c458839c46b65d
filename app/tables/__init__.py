"""Tables as spreadsheets save them: one reader and one writer, for the routes, the jobs and the command line."""
