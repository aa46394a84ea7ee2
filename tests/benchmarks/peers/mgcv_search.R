# The threshold search as a loop in mgcv, over the splits in the columns "split...".
# Usage: Rscript mgcv_search.R TABLE.csv pooled|binomial   (prints JSON)
suppressMessages({library(mgcv); library(jsonlite)})
args <- commandArgs(TRUE)
d <- read.csv(args[1], stringsAsFactors = TRUE)
fit <- function(side) {
  d$g <- factor(side)
  if (args[2] == "pooled") gam(y ~ g + s(x, k = 4) + s(pdo, by = g, k = 4) + s(stock, bs = "re"), data = d, method = "REML")
  else gam(share ~ g + s(x, by = g, k = 4) + s(e1, k = 4), binomial, d, weights = trials)
}
invisible(fit(d$split0))
started <- proc.time()[[1]]
criteria <- sapply(d[startsWith(names(d), "split")], function(side) fit(side)$gcv.ubre)
cat(toJSON(list(seconds = proc.time()[[1]] - started, best = unname(which.min(criteria)) - 1), auto_unbox = TRUE), "\n")
