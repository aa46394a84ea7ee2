# GAM, CGAM and TGAM by brute force in mgcv.
# Usage: Rscript mgcv_threshold.R TABLE.csv fit|cv|fold|folds|every_fold   (columns y, x, e1, e2; prints JSON)
suppressMessages({library(mgcv); library(jsonlite)})
args <- commandArgs(TRUE)
table <- read.csv(args[1])

# Every split of the rows that a straight line can make, for points in general position.
splits <- function(E, min_fraction = 0.2) {
  found <- list()
  for (pair in combn(nrow(E), 2, simplify = FALSE)) {
    along <- E[pair[2], ] - E[pair[1], ]
    side <- drop(sweep(E, 2, E[pair[1], ]) %*% c(-along[2], along[1])) > 0
    for (ends in list(c(FALSE, FALSE), c(FALSE, TRUE), c(TRUE, FALSE), c(TRUE, TRUE))) {
      side[pair] <- ends
      found[[length(found) + 1]] <- xor(side, side[1])
    }
  }
  Filter(function(s) min(sum(s), sum(!s)) >= min_fraction * length(s) - 1e-9, unique(found))
}

# The widest-margin line bisects the shortest segment between the two sides' hulls.
widest_line <- function(E, side) {
  best <- list(gap = Inf)
  for (flip in c(FALSE, TRUE)) {
    P <- E[xor(side, flip), ]; Q <- E[!xor(side, flip), ]; hull <- chull(Q)
    for (k in seq_along(hull)) for (i in seq_len(nrow(P))) {
      a <- Q[hull[k], ]; edge <- Q[hull[k %% length(hull) + 1], ] - a
      q <- a + edge * min(1, max(0, sum((P[i, ] - a) * edge) / sum(edge^2)))
      gap <- sqrt(sum((P[i, ] - q)^2))
      if (gap < best$gap) {
        normal <- (P[i, ] - q) / gap * if (flip) -1 else 1
        best <- list(gap = gap, normal = normal, r = sum(normal * (P[i, ] + q) / 2))
      }
    }
  }
  best
}

fit_additive <- function(d, ...) gam(y ~ s(x, k = 4) + s(e1, k = 4) + s(e2, k = 4), data = d, ...)
fit_continuous <- function(d) gam(y ~ s(x, k = 4) + s(e1, k = 4) + s(e2, k = 4) + I(x * e1), data = d)
fit_split <- function(d, side) {
  d$g <- factor(side, c(FALSE, TRUE))
  gam(y ~ g + s(x, by = g, k = 4) + s(e2, k = 4), data = d)
}
fit_threshold <- function(d) {
  E <- scale(d[c("e1", "e2")]); sides <- splits(E)
  gcv <- sapply(sides, function(s) fit_split(d, s)$gcv.ubre)
  side <- sides[[which.min(gcv)]]
  list(model = fit_split(d, side), side = side, gcv = unname(sort(gcv)), line = widest_line(E, side), E = E)
}
predict_threshold <- function(fit, d) {
  E <- scale(d[c("e1", "e2")], attr(fit$E, "scaled:center"), attr(fit$E, "scaled:scale"))
  d$g <- factor(drop(E %*% fit$line$normal) > fit$line$r, c(FALSE, TRUE))
  predict(fit$model, d)
}
describe <- function(m) list(criterion = unname(m$gcv.ubre), edf = sum(m$edf), scale = m$sig2,
                             fitted = unname(fitted(m)), se = as.vector(predict(m, se.fit = TRUE)$se.fit))
leave_one_out <- function(predict_row) {
  started <- proc.time()[[3]]
  p <- sapply(seq_len(nrow(table)), function(i) unname(predict_row(table[-i, ], table[i, ])))
  list(mse = mean((p - table$y)^2), predictions = p, seconds = proc.time()[[3]] - started)
}

if (args[2] == "fit") {
  started <- proc.time()[[3]]; best <- fit_threshold(table); seconds <- proc.time()[[3]] - started
  out <- list(
    additive = describe(fit_additive(table)),
    additive_reml = describe(fit_additive(table, method = "REML")),
    additive_cr = describe(gam(y ~ s(x, k = 4, bs = "cr") + s(e1, k = 4, bs = "cr") + s(e2, k = 4, bs = "cr"), data = table)),
    continuous_linear = describe(fit_continuous(table)),
    threshold = c(describe(best$model), list(side = as.integer(best$side), n_splits = length(best$gcv),
                                            lowest_gcv = head(best$gcv, 5), seconds = seconds)))
} else if (args[2] == "fold") {
  started <- proc.time()[[3]]; invisible(predict_threshold(fit_threshold(table[-1, ]), table[1, ]))
  out <- list(seconds = proc.time()[[3]] - started)
} else if (args[2] %in% c("folds", "every_fold")) {
  gcv <- function(folds, f) setNames(lapply(folds, function(i) unname(f(table[-(i + 1), ]))), folds)
  every <- 0:(nrow(table) - 1)
  out <- list(additive = gcv(every, function(d) fit_additive(d)$gcv.ubre),
              continuous_linear = gcv(every, function(d) fit_continuous(d)$gcv.ubre),
              threshold = gcv(if (args[2] == "folds") c(14, 27, 28) else every, function(d) fit_threshold(d)$gcv[1]))
} else {
  out <- list(
    additive = leave_one_out(function(train, row) predict(fit_additive(train), row)),
    continuous_linear = leave_one_out(function(train, row) predict(fit_continuous(train), row)),
    threshold = leave_one_out(function(train, row) predict_threshold(fit_threshold(train), row)))
}
cat(toJSON(out, auto_unbox = TRUE, digits = 9), "\n")
