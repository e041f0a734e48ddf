#import "../lib.typ": *
= Trials
#let t = load("table_3")
#claim(below(value(t, "mspe", n: 400), 1))[The error #num(value(t, "mspe", n: 400)) isn't large, $x_1$.] #whole(-1234567.4) #pct(0.0001) #num(0.5) #num(value(t, "mspe", n: 4)) @lin @nekipelov
#results-table(t, ([$n$], r => whole(r.n)), ([RMSPE], r => with-se(r.mspe, r.mspe_mcse)), ([c], r => coverage(0.9, 0.01)), group: r => r.design, caption: [A]) <tab-rdd>
@tab-rdd #geomean(col(t, "mspe"))
