"""What is stored of tables' encodings and designs."""

from momentforest.storage.schema._kind import Kind

KINDS = (
    Kind(
        "design",
        "data.design:Design",
        "weights clusters blocks propensities crossing counts small_sample",
        added={"crossing": None, "counts": None, "small_sample": False},
    ),
    Kind("encoding", "data.encoding:Encoding", "names levels clocks", added={"clocks": ()}),
    Kind("clock", "data.times:Clock", "kind frequency zone order origin"),
)
