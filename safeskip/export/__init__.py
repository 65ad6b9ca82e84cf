"""A monitor as C99: the logic is in the files of c/, and only the numbers are generated."""
