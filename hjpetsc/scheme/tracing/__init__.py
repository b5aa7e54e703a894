"""H as an expression in p and u: recorded from a NumPy function, differentiated, and run in NumPy or machine code."""
