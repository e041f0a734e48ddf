#import "lib.typ": *

#let title = "Moment forests and the bootstrap for debiased machine learning: a replication and extension"
#set document(title: title, date: none)
#set page(paper: "a4", margin: (x: 2.3cm, y: 2.4cm), numbering: "1")
#set text(10.5pt, font: "Libertinus Serif", lang: "en", region: "gb")
#set par(justify: true, leading: 0.6em, spacing: 1em)
#set heading(numbering: "1.1")
#set math.equation(numbering: "(1)")
#show heading: set block(above: 1.5em, below: 0.8em)
#show figure: set block(spacing: 1.4em)
#show figure.where(kind: table): set block(breakable: true)
#show figure.where(kind: table): set figure.caption(position: top)
#show figure.caption: it => block(width: 94%, breakable: false, sticky: it.kind == table, align(start, text(9pt, it)))
#show link: set text(rgb("#1a4d80"))

#align(center, block(width: 85%, par(justify: false, text(17pt, weight: "bold", title))))

#include "front.typ"
#include "methods.typ"

#let order = ("trials", "intervals", "trees", "recovery", "default-forest", "bootstrap", "validity", "pension", "roads", "mortgages", "schooling")
// A section that the list does not place goes last.
#for name in run.sections.sorted(key: name => (order + (name,)).position(other => other == name)) {
  section(name)
}

#include "back.typ"
