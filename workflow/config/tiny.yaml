# Every rule, with a few small replications. It tests the workflow; its numbers mean nothing.
size: tiny
results: results/tiny
reference: null
