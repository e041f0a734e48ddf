title: Every question of every fit, on designs drawn at random
section: designs
replications: 10
resources: {mem_mb: 1000, runtime: 10}
# A replication is one design. src/momentforest/studies/designs/features.py lists what it draws.
cells:
  - {draw: random}
estimators:
  oracle: {pipeline: direct}
  forest: {pipeline: direct}
  tree: {pipeline: direct}
  pooled: {pipeline: direct}
  dml: {pipeline: direct, peer: true}
  did: {pipeline: direct, peer: true}
tables:
  designs:
    caption: >-
      On random designs, how often unwarned 95% intervals miss, how often a design has an unwarned estimate beyond
      3.5 standard errors, and how often the user is warned or refused.
    keys: [feature, value]

# Trees and pooled fits are quick, and few designs have them.
default:
  estimators:
    oracle: {replications: 2}
    forest: {replications: 2}
    dml: {replications: 2}
    did: {replications: 2}

full:
  replications: 200
  chunks: 2
  resources: {runtime: 60}

tiny:
  replications: 1
