# Usage: Rscript grf_survival.R DATA ROWS TREES HORIZON TARGET. Writes each row's out-of-bag estimate to the
# file ROWS, and prints grf's version and the CPU seconds. Starting R and reading the data are not timed.
library(grf)
given <- commandArgs(trailingOnly = TRUE)
data <- read.csv(given[1])
columns <- as.matrix(data[startsWith(names(data), "z")])
taken <- system.time({
  forest <- causal_survival_forest(
    columns, data$time, data$w, data$event, target = given[5], horizon = as.numeric(given[4]),
    num.trees = as.integer(given[3]), num.threads = 1, seed = 1
  )
  rows <- predict(forest, num.threads = 1)
  average_treatment_effect(forest)
})
write.csv(data.frame(estimate = rows$predictions), given[2], row.names = FALSE)
cat(format(packageVersion("grf")), taken[["user.self"]] + taken[["sys.self"]], "\n")
