"""This package lowers sets, loops, subscripts and table columns, and so decides which element a name reads."""
