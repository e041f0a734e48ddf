"""Monte Carlo tests of the exchangeably weighted bootstrap for DML."""
