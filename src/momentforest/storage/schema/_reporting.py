"""What is stored of the command line's findings, a paper's table and the studies' artifacts."""

from momentforest.storage.schema._kind import Kind

KINDS = (
    Kind(
        "findings",
        "reporting.findings:Findings",
        "kind title level estimates summary n_given n_used dropped facts notes parts omitted",
    ),
    Kind(
        "synopsis",
        "data.synopsis:Synopsis",
        "labels outcomes arms base means n clusters measure",
        added={"measure": ""},
    ),
    Kind("recovery-world", "studies.recovery.worlds:World", "data model by relevant cluster"),
)
