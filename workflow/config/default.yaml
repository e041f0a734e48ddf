# The default run: the published tables and the applications in full, and the first replications of the rest.
# Each study's own settings, at every size, are in studies/<name>.yaml.
size: default
seed: 20260101
results: results
reference: paper/reference/full
full_reference: paper/reference/full

# To run some studies only:
# studies: [rct, pension]

# To change a study's settings, with the keys of its own file:
# overrides:
#   rct: {replications: 100}
