"""From a table to the rows that trees train on: checked, encoded, linearised and centred."""
