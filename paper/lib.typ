// How the text gets its numbers. A small run lacks most cells, so a missing number is NaN, prints as a dash,
// and makes every comparison false.

#let run = json("run.json")
#let has(name) = name in run.studies
// A table that lies beside this file is committed apart from the studies. Its text lies beside it too.
#let standing = run.at("standing", default: ())
#let typeset(section) = section in run.sections or section in standing
#let study(name) = run.studies.at(name).configuration

// Reading

#let _number = regex("^-?(\d+\.?\d*(e[-+]?\d+)?|inf)$")
#let _parse(cell) = {
  if cell == "" { float.nan } else if cell in ("True", "False") { cell == "True" } else if cell.contains(_number) {
    float(cell)
  } else { cell }
}
#let load(name) = csv("tables/" + name + ".csv", row-type: dictionary).map(row => row
  .pairs()
  .map(((key, cell)) => (key, _parse(cell)))
  .to-dict() + (loaded-from: name))

#let missing(x) = x == none or (type(x) == float and x.is-nan())
#let where(rows, ..wanted) = rows.filter(row => wanted
  .named()
  .pairs()
  .all(((key, one)) => if type(one) == array { row.at(key) in one } else { row.at(key) == one }))
#let col(rows, name) = rows.map(row => row.at(name))
#let value(rows, name, ..wanted) = {
  let found = where(rows, ..wanted)
  assert(found.len() <= 1, message: "several rows of " + name + " match " + repr(wanted.named()))
  if found == () { float.nan } else { found.first().at(name) }
}

// Arithmetic

#let _known(..xs) = not xs.pos().any(missing)
#let _reduce(xs, how) = if xs != () and _known(..xs) { how(xs) } else { float.nan }
#let least(xs) = _reduce(xs, xs => calc.min(..xs))
#let most(xs) = _reduce(xs, xs => calc.max(..xs))
#let mean(xs) = _reduce(xs, xs => xs.sum() / xs.len())
#let geomean(xs) = _reduce(xs, xs => if xs.all(x => x > 0) { calc.exp(mean(xs.map(calc.ln))) } else { float.nan })
#let ratio(a, b) = if _known(a, b) and b != 0 { a / b } else { float.nan }
#let below(a, b) = _known(a, b) and a < b
#let above(a, b) = below(b, a)
#let between(x, low, high) = _known(x, low, high) and low <= x and x <= high
#let every(rows, test) = rows != () and rows.all(test)

// Printing

#let num(x, digits: 3) = {
  if missing(x) { return "–" }
  if float(x).is-infinite() { return if x < 0 { "−∞" } else { "∞" } }
  let scaled = int(calc.round(calc.abs(x) * calc.pow(10, digits)))
  let figures = "0" * calc.max(0, digits + 1 - str(scaled).len()) + str(scaled)
  let units = figures.slice(0, figures.len() - digits).clusters().rev().chunks(3).map(array.join).join(",").rev()
  (if x < 0 and scaled > 0 { "−" }) + units + (if digits > 0 { "." + figures.slice(-digits) })
}
#let whole(x) = num(x, digits: 0)
#let roughly(x) = if missing(x) or x < 100 { whole(x) } else {
  whole(calc.round(x, digits: 1 - int(calc.log(x))))  // to two figures
}
#let pct(x, digits: 1) = if missing(x) { "–" } else { num(100 * x, digits: digits) + "%" }
#let with-se(x, se, digits: 3) = if missing(x) { "–" } else {
  box[#num(x, digits: digits)#h(0.2em)#text(0.85em, luma(90))[(#num(se, digits: digits))]]
}
#let interval(row, digits: 3) = box[\[#num(row.lower, digits: digits), #num(row.upper, digits: digits)\]]

#let range-of(xs, print) = if print(least(xs)) == print(most(xs)) { print(least(xs)) } else {
  print(least(xs)) + " to " + print(most(xs))
}
#let tally(rows, test) = [#rows.filter(test).len() of #rows.len()]
#let spaced(name) = name.replace("_", " ")

#let p-value(p) = if below(p, 0.001) [$p < 0.001$] else [$p = #num(p)$]

#let alarm = rgb("#b2182b")

// A coverage in percent with its Monte Carlo error: redder the further below nominal, bluer the further above.
#let coverage(x, mcse, nominal: 0.95) = if missing(x) { "–" } else {
  let strength = calc.min(calc.abs(x - nominal) / 0.1, 1) * 45%
  let tint = if x < nominal { alarm } else { rgb("#2166ac") }
  let body = if mcse == none { num(100 * x, digits: 1) } else { with-se(100 * x, 100 * mcse, digits: 1) }
  table.cell(fill: tint.lighten(100% - strength), body)
}

// Where the numbers come from. A table's origin has a sentence, `note`, and one of four kinds: "computed" in full
// by this build; "provisional", from fewer replications; "committed", from the reference, which agrees with what this
// build recomputed; or "disputed", from a reference that does not.

#let origins = run.studies.values().map(about => about.origins).sum(default: (:))
#let _kinds = origins.values().map(origin => origin.kind)
#let _doubtful(origin) = origin.kind in ("provisional", "disputed")
#let _section = state("tables of this section", ())

// A note that is true of every table stands once, on the title page.
#let _notes = origins.values().map(origin => origin.note).dedup()
#let _one-origin = _notes.len() == 1 and not origins.values().any(_doubtful)

#let _noted(names) = if not _one-origin {
  for origin in names.filter(name => name in origins).map(name => origins.at(name)).dedup() {
    [ ]
    text(if _doubtful(origin) { alarm } else { luma(70) }, emph(origin.note))
  }
}

// For the title page.
#let build-note = {
  if _one-origin { _notes.first() } else if "committed" in _kinds or "disputed" in _kinds [
    Each caption says how much of the committed full run this build recomputed.
  ]
  if "provisional" in _kinds { text(alarm)[ Some numbers rest on too few replications to be findings.] }
  if "disputed" in _kinds { text(alarm)[ This build disagrees with the committed run.] }
}

// Sections. A file in sections/ is read only if all the studies that name it ran. Its body is its main text. It may
// also define parts that are printed elsewhere, such as `abstract`, `finding` and `appendix`.

#let _file(name) = {
  import (if name in standing { "" } else { "sections/" }) + name + ".typ" as file
  file
}

#let _within(name, body) = {
  let studies = run.studies.values().filter(about => about.section == name)
  let names = studies.map(about => about.tables.keys()).sum(default: ()).filter(name => not name.ends-with("_runs"))
  let kinds = names.map(name => origins.at(name).kind)
  _section.update(names)
  show heading.where(depth: 1): it => {
    it
    let warn(body) = block(sticky: true, width: 100%, inset: 6pt, stroke: 0.5pt + alarm, text(9.5pt, alarm, body))
    if "provisional" in kinds {
      warn[This section has numbers from fewer replications than its design asks for. They may be mostly noise, and
        are not findings. For findings, build it with `workflow/config/full.yaml`.]
    }
    if "disputed" in kinds {
      warn[This section prints the committed run, and this build does not agree with it. The audit names the differences.]
    }
  }
  body
  _section.update(())
}

#let section(name) = _within(name, include _file(name))
#let sections(..names) = for name in names.pos().filter(typeset) { section(name) }

// That part of each of the sections which has it, or none.
#let parts(key, ..names) = for name in names.pos().filter(typeset) {
  let body = dictionary(_file(name)).at(key, default: none)
  if body != none [#_within(name, body) ]
}

// Sections under a common heading, which is left out if none of them ran.
#let chapter(title, body, lead: none) = if body != none {
  title
  lead
  set heading(offset: 1)
  body
}

// Every section that the argument does not place is an application.
#let placed = ("trials", "trees", "recovery", "bootstrap", "intervals", "validity", "designs", "default-forest", "acic")
#let _applied = ("legislators", "insurance", "pension", "training", "castle", "mortgages", "schooling", "roads")
#let applications() = _applied + run.sections.filter(name => name not in placed + _applied)

// Claims

#let _plain(body) = {
  if type(body) == str { body } else if type(body) != content { "" } else if body.has("text") {
    _plain(body.text)
  } else if body.has("children") { body.children.map(_plain).join(default: "") } else if body.has("body") {
    _plain(body.body)
  } else if body.has("child") { _plain(body.child) } else if body.has("base") { _plain(body.base) } else if (
    body == [ ]
  ) { " " } else if body.func() == smartquote { "'" } else if body.func() == ref { str(body.target) } else { "" }
}

// A sentence that asserts a result. If the run does not bear it out, it is flagged here and by the audit. In a
// provisional section it is flagged either way, and the audit does not judge it.
#let claim(holds, body) = {
  assert(type(holds) == bool, message: "a claim needs a condition")
  context {
    let provisional = _section.get().any(name => origins.at(name).kind == "provisional")
    [#metadata((page: here().page(), holds: holds, provisional: provisional, text: _plain(body).trim()))<claim>]
    let flagged(colour, flag) = text(colour)[#body #text(0.8em, weight: "bold")[\[#flag\]]]
    if not holds { flagged(alarm)[not borne out by this run] } else if provisional {
      flagged(luma(120))[provisional, not a finding]
    } else { body }
  }
}

// Tables and figures

// Records what a table or figure was made from, for the index.
#let _indexed(kind, names) = context [#metadata((
  item: (if kind == table { "Table " } else { "Figure " }) + str(counter(figure.where(kind: kind)).get().first()),
  page: here().page(),
  folder: if kind == table { "tables" } else { "figures" },
  names: names.dedup(),
))<source>]

// Each column is (header, row => cell). `spans` is a row of (number of columns, header) above the headers. The
// caption ends with the origin of the tables named in `from`: by default those that the rows were loaded from, or
// else all of the section's.
#let results-table(rows, ..columns, caption: none, group: none, left: 1, spans: (), size: 8.5pt, from: auto) = {
  let loaded = rows.filter(row => type(row) == dictionary and "loaded-from" in row).map(row => row.loaded-from)
  let caption = caption + context {
    let names = if from != auto { from } else if loaded != () { loaded } else { _section.get() }
    _noted(names) + _indexed(table, names)
  }
  let columns = columns.pos()
  let cells = ()
  for (at, row) in rows.enumerate() {
    if group != none and (at == 0 or group(row) != group(rows.at(at - 1))) {
      cells.push(table.cell(colspan: columns.len(), align: start, inset: (top: 5pt), emph(group(row))))
    }
    cells += columns.map(((_, cell)) => cell(row)).map(cell => if type(cell) == content { cell } else [#cell])
  }
  let spanning = spans.map(((width, title)) => table.cell(
    colspan: width,
    align: center,
    inset: (bottom: 0pt),
    if title != [] { block(width: auto, inset: (bottom: 2pt), smallcaps(title)) },
  ))
  figure(kind: table, caption: caption, block(breakable: rows.len() > 24, {
    set text(size, number-width: "tabular")
    set par(justify: false)
    table(
      columns: columns.len(),
      align: (x, _) => bottom + if x < left { start } else { end },
      stroke: none,
      inset: (x: 4pt, y: 2.5pt),
      table.header(table.hline(stroke: 0.7pt), ..spanning, ..columns.map(array.first), table.hline(stroke: 0.4pt)),
      ..cells,
      table.hline(stroke: 0.7pt),
    )
  }))
}

// A table of definitions, each row a term and one or more cells of text.
#let glossary(header, rows, caption: none, widths: (auto, 1fr)) = figure(kind: table, caption: caption, block(breakable: false, {
  set text(8.5pt)
  set par(justify: false)
  table(
    columns: widths,
    align: top + start,
    stroke: none,
    inset: (x: 4pt, y: 3pt),
    table.header(table.hline(stroke: 0.7pt), ..header, table.hline(stroke: 0.4pt)),
    ..rows.flatten(),
    table.hline(stroke: 0.7pt),
  )
}))

#let plot(name, caption: none, width: 88%) = figure(
  image("figures/" + name + ".pdf", width: width),
  caption: caption + _noted(run.studies.values().map(about => about.figures).sum().at(name).tables) + _indexed(image, (name,)),
)

// In a trial, a split needs `min_leaf` rows of each arm in each child, among the half of the rows that grow the tree.
#let can-split(row) = 4 * row.min_leaf <= row.n / 2
