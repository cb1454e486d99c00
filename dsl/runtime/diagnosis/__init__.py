"""This package explains a failed run or a non-finite result, by evaluating the program again with NumPy."""
