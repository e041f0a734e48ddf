"""What is stored of tables' encodings and designs."""

from momentforest.storage.schema._kind import Kind

KINDS = (
    Kind(
        "design",
        "data.design:Design",
        "weights clusters blocks propensities crossing counts small_sample excess events",
        added={"crossing": None, "counts": None, "small_sample": False, "excess": 1.0, "events": None},
    ),
    Kind("encoding", "data.encoding:Encoding", "names levels clocks", added={"clocks": ()}),
    Kind("clock", "data.times:Clock", "kind frequency zone order origin"),
)
