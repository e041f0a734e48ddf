"""The coverage of the published forest's bootstrap intervals, in the trials of Tables 1-4."""
