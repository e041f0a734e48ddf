"""The orthogonal scores that `DML` solves."""
