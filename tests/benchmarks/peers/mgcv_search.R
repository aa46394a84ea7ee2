# The threshold search as a loop in mgcv, over the splits in the columns "split...".
# Usage: Rscript mgcv_search.R TABLE.csv pooled|binomial|negative_binomial|gamma|ar1   (prints JSON)
suppressMessages({library(mgcv); library(jsonlite)})
args <- commandArgs(TRUE)
d <- read.csv(args[1], stringsAsFactors = TRUE)
fit <- function(side) {
  d$g <- factor(side)
  terms <- function(response) as.formula(paste(response, "~ g + s(x, by = g, k = 4) + s(e1, k = 4)"))
  switch(args[2],
    pooled = gam(y ~ g + s(x, k = 4) + s(pdo, by = g, k = 4) + s(stock, bs = "re"), data = d, method = "REML")$gcv.ubre,
    binomial = gam(terms("share"), binomial, d, weights = trials)$gcv.ubre,
    negative_binomial = gam(terms("count"), nb(), d, offset = effort, method = "REML")$gcv.ubre,
    gamma = gam(terms("amount"), Gamma(link = "log"), d, method = "REML")$gcv.ubre,
    ar1 = -logLik(gamm(terms("y"), data = d, correlation = corAR1(form = ~ year), method = "REML")$lme))
}
invisible(fit(d$split0))
started <- proc.time()[[1]]
criteria <- sapply(d[startsWith(names(d), "split")], function(side) fit(side))
cat(toJSON(list(seconds = proc.time()[[1]] - started, best = unname(which.min(criteria)) - 1), auto_unbox = TRUE), "\n")
