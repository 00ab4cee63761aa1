"""Networks and packings as named arrays: from NumPy, MATLAB, HOOMD and JSON of plain lists."""
