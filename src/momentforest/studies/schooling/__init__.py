"""The return to a year of schooling, by least squares and with college proximity as the instrument."""
