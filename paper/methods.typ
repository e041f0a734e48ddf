#import "lib.typ": *
= Methods
== Forests <sec-forests>
== DML <sec-dml>
