#import "lib.typ": *
