#import "lib.typ": *
#bibliography("references.bib", style: "american-psychological-association")
